package main

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	batchSize      = 256
	timedEvery     = 17
	unboundedBurst = 2048
)

func least(a, b int) int {
	if a < b {
		return a
	}
	return b
}

func overChannels[T any](w work, count int, p payload[T]) run {
	switch w.Kind {
	case "sequential":
		return sequential(w, count, p)
	case "ping-pong":
		return pingPong(w, count, p)
	case "batches":
		return batches(w, count, p)
	case "select", "select-both":
		return selecting(w, count, p)
	}
	line := make(chan T, w.capacity(count))
	send := func(_, first, end int) { sendAll(line, p, first, end) }
	return streaming(w, count, send, func() { close(line) }, func() (sum uint32) {
		for value := range line {
			sum += p.read(value)
		}
		return
	})
}

func sendAll[T any](line chan<- T, p payload[T], first, end int) {
	for i := first; i < end; i++ {
		line <- p.make(i)
	}
}

// Runs the senders and the receivers, and closes the channels once the senders are done.
func streaming(w work, count int, send func(sender, first, end int), closeAll func(), receive func() uint32) run {
	return func(result *reading) {
		var sending, receiving sync.WaitGroup
		receiving.Add(w.Receivers)
		for i := 0; i < w.Receivers; i++ {
			go func() {
				defer receiving.Done()
				atomic.AddUint32(&result.Checksum, receive())
			}()
		}
		sending.Add(w.Senders)
		for i := 0; i < w.Senders; i++ {
			go func(i int) {
				defer sending.Done()
				send(i, count*i/w.Senders, count*(i+1)/w.Senders)
			}(i)
		}
		sending.Wait()
		closeAll()
		receiving.Wait()
	}
}

func sequential[T any](w work, count int, p payload[T]) run {
	line := make(chan T, w.capacity(unboundedBurst))
	return func(result *reading) {
		for first := 0; first < count; first += cap(line) {
			end := least(count, first+cap(line))
			sendAll(line, p, first, end)
			for i := first; i < end; i++ {
				result.Checksum += p.read(<-line)
			}
		}
	}
}

func pingPong[T any](w work, count int, p payload[T]) run {
	there, back := make(chan T, w.capacity(1)), make(chan T, w.capacity(1))
	latencies := make([]int64, 0, count/timedEvery+1)
	return func(result *reading) {
		go func() {
			for value := range there {
				back <- value
			}
		}()
		for i := 0; i < count; i++ {
			var start time.Time
			if i%timedEvery == 0 {
				start = time.Now()
			}
			there <- p.make(i)
			result.Checksum += p.read(<-back)
			if i%timedEvery == 0 {
				latencies = append(latencies, time.Since(start).Nanoseconds())
			}
		}
		close(there)
		result.Latencies = latencies
	}
}

// A batch in Go is a slice, and the channel holds as many values as the others' do.
func batches[T any](w work, count int, p payload[T]) run {
	line := make(chan []T, (w.capacity(count)+batchSize-1)/batchSize)
	send := func(_, first, end int) {
		for ; first < end; first += batchSize {
			batch := make([]T, least(batchSize, end-first))
			for i := range batch {
				batch[i] = p.make(first + i)
			}
			line <- batch
		}
	}
	return streaming(w, count, send, func() { close(line) }, func() (sum uint32) {
		for batch := range line {
			for _, value := range batch {
				sum += p.read(value)
			}
		}
		return
	})
}

func selecting[T any](w work, count int, p payload[T]) run {
	var lines [4]chan T
	for i := range lines {
		lines[i] = make(chan T, w.capacity(count/len(lines)+1))
	}
	send := func(sender, first, end int) { sendAll(lines[sender], p, first, end) }
	if w.Kind == "select-both" {
		send = func(_, first, end int) { sendToAny(lines, p, first, end) }
	}
	closeAll := func() {
		for _, line := range lines {
			close(line)
		}
	}
	return streaming(w, count, send, closeAll, func() uint32 { return receiveFromAny(lines, p) })
}

func sendToAny[T any](lines [4]chan T, p payload[T], first, end int) {
	for i := first; i < end; i++ {
		value := p.make(i)
		select {
		case lines[0] <- value:
		case lines[1] <- value:
		case lines[2] <- value:
		case lines[3] <- value:
		}
	}
}

func receiveFromAny[T any](lines [4]chan T, p payload[T]) (sum uint32) {
	for open := len(lines); open > 0; {
		var value T
		var ok bool
		var index int
		select {
		case value, ok = <-lines[0]:
			index = 0
		case value, ok = <-lines[1]:
			index = 1
		case value, ok = <-lines[2]:
			index = 2
		case value, ok = <-lines[3]:
			index = 3
		}
		if ok {
			sum += p.read(value)
		} else {
			lines[index] = nil
			open--
		}
	}
	return
}
