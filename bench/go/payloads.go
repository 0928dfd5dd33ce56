package main

const (
	marks     = 1024
	blockSize = 64 * 1024
)

func markOf(index int) uint32 { return uint32(index&(marks-1)) + 1 }

// A payload makes the message with an index, and reads the mark from a message.
type payload[T any] struct {
	make func(index int) T
	read func(value T) uint32
}

func tabled[T any](create func(mark uint32) T, read func(T) uint32) payload[T] {
	var table [marks]T
	for i := range table {
		table[i] = create(markOf(i))
	}
	return payload[T]{func(index int) T { return table[index&(marks-1)] }, read}
}

var numbers = payload[float64]{
	func(index int) float64 { return float64(markOf(index)) },
	func(value float64) uint32 { return uint32(value) },
}

var texts = tabled(
	func(mark uint32) string {
		return string([]byte{byte(48 + mark>>5), byte(48 + mark&31)}) + " short message"
	},
	func(value string) uint32 { return uint32(value[0]-48)<<5 + uint32(value[1]-48) },
)

type object struct {
	id    uint32
	name  string
	x, y  float64
	valid bool
}

var objects = tabled(
	func(mark uint32) object { return object{mark, "sensor", float64(mark) + 0.5, -1.25, true} },
	func(value object) uint32 { return value.id },
)

var block = make([]byte, blockSize)

// The receiver gets bytes of its own, as with every other contender.
var blocks = payload[[]byte]{
	func(index int) []byte {
		own := append([]byte(nil), block...)
		own[0], own[blockSize-1] = byte(markOf(index)>>8), byte(markOf(index))
		return own
	},
	func(value []byte) uint32 { return uint32(value[0])<<8 + uint32(value[blockSize-1]) },
}
