package main

import (
	"sync"
	"sync/atomic"
)

const (
	crunchSteps    = 2_000_000
	skynetChildren = 10
)

func echo(mark uint32) uint32 { return mark }

func crunch(mark uint32) uint32 {
	x := mark&3 + 1
	for step := 0; step < crunchSteps; step++ {
		x ^= x << 13
		x ^= x >> 17
		x ^= x << 5
	}
	return x
}

// A call runs one task in a goroutine of its own and waits for it. The channel is its lane's, to use again.
type call func(mark uint32, results chan uint32) uint32

func awaited(job func(uint32) uint32) call {
	return func(mark uint32, results chan uint32) uint32 {
		go func() { results <- job(mark) }()
		return <-results
	}
}

func inWaitGroup(mark uint32, _ chan uint32) (result uint32) {
	var group sync.WaitGroup
	group.Add(1)
	go func() {
		defer group.Done()
		result = echo(mark)
	}()
	group.Wait()
	return
}

func inLanes(w work, count int, task call) run {
	return func(result *reading) {
		var lanes sync.WaitGroup
		lanes.Add(w.InFlight)
		for lane := 0; lane < w.InFlight; lane++ {
			go func(lane int) {
				defer lanes.Done()
				results := make(chan uint32, 1)
				var sum uint32
				for i := lane; i < count; i += w.InFlight {
					sum += task(markOf(i), results)
				}
				atomic.AddUint32(&result.Checksum, sum)
			}(lane)
		}
		lanes.Wait()
	}
}

func skynet(parent chan uint32, first, leaves int) {
	if leaves == 1 {
		parent <- markOf(first)
		return
	}
	children := make(chan uint32, cap(parent))
	each := leaves / skynetChildren
	for i := 0; i < skynetChildren; i++ {
		go skynet(children, first+i*each, each)
	}
	var sum uint32
	for i := 0; i < skynetChildren; i++ {
		sum += <-children
	}
	parent <- sum
}

func skynetOf(w work, leaves int) run {
	root := make(chan uint32, least(w.capacity(skynetChildren), skynetChildren))
	return func(result *reading) {
		go skynet(root, 0, leaves)
		result.Checksum = <-root
	}
}
