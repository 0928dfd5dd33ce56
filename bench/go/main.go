// Go as a contender. It takes the work as JSON in its argument, then a count on each line of its input, and answers
// each with one timed run.
package main

import (
	"encoding/json"
	"fmt"
	"log"
	"os"
	"runtime"
	"time"
)

type work struct {
	Kind, Payload                         string
	Capacity                              any // a number, or "unbounded"
	Senders, Receivers, InFlight, Threads int
}

type reading struct {
	WallMs    float64 `json:"wallMs"`
	CPUMs     float64 `json:"cpuMs"`
	Checksum  uint32  `json:"checksum"`
	PeakBytes int64   `json:"peakBytes,omitempty"`
	Latencies []int64 `json:"latencies,omitempty"`
}

// A run is what gets timed. Whatever makes it has already allocated its channels.
type run func(result *reading)

// Go has no unbounded channel. One that holds all that can be waiting stands in for it.
func (w work) capacity(mostWaiting int) int {
	if slots, bounded := w.Capacity.(float64); bounded {
		return int(slots)
	}
	return mostWaiting
}

func prepare(w work, count int) run {
	switch w.Kind {
	case "spawn", "closure":
		return inLanes(w, count, awaited(echo))
	case "cpu":
		return inLanes(w, count, awaited(crunch))
	case "nursery":
		return inLanes(w, count, inWaitGroup)
	case "skynet":
		return skynetOf(w, count)
	}
	switch w.Payload {
	case "string":
		return overChannels(w, count, texts)
	case "object":
		return overChannels(w, count, objects)
	case "bytes":
		return overChannels(w, count, blocks)
	}
	return overChannels(w, count, numbers)
}

func main() {
	var w work
	if len(os.Args) != 2 || json.Unmarshal([]byte(os.Args[1]), &w) != nil {
		log.Fatal("this program is started by `millrace bench --peers`")
	}
	// More threads than cores would only slow Go down.
	if w.Threads < runtime.NumCPU() {
		runtime.GOMAXPROCS(w.Threads)
	}
	output := json.NewEncoder(os.Stdout)
	for {
		var count int
		if _, err := fmt.Scan(&count); err != nil {
			return
		}
		var result reading
		timed := prepare(w, count)
		cpu, start := cpuTime(), time.Now()
		timed(&result)
		result.WallMs = time.Since(start).Seconds() * 1000
		result.CPUMs = (cpuTime() - cpu).Seconds() * 1000
		result.PeakBytes = peakBytes()
		if err := output.Encode(result); err != nil {
			log.Fatal(err)
		}
	}
}
