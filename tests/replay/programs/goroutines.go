// Does what makes Go's runtime hard to follow, and prints results that depend on the schedule.
package main

import (
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

func inParallel(count int, work func(int)) {
	var group sync.WaitGroup
	for index := 0; index < count; index++ {
		group.Add(1)
		go func(own int) {
			defer group.Done()
			work(own)
		}(index)
	}
	group.Wait()
}

// Hooks run at every depth of a growing stack.
func descend(depth int, counter *int64) int64 {
	if depth == 0 {
		return atomic.AddInt64(counter, int64(syscall.Getppid()%2+1))
	}
	return descend(depth-1, counter) + atomic.AddInt64(counter, 1)
}

func collect() (order uint64) {
	var lock sync.Mutex
	var counter int64
	inParallel(8, func(own int) {
		kept := map[int][]byte{}
		for round := 0; round < 1000; round++ {
			kept[round%50] = make([]byte, 8000)
			sum := descend(round%200, &counter)
			lock.Lock()
			order = order*31 + uint64(own) + uint64(sum)
			lock.Unlock()
		}
	})
	return order
}

// The loop makes no call, so only a signal lets the collector stop it.
func preempt() int64 {
	var rounds, stop int64
	inParallel(2, func(own int) {
		if own == 0 {
			for atomic.LoadInt64(&stop) == 0 {
				atomic.AddInt64(&rounds, 1)
			}
			return
		}
		for atomic.LoadInt64(&rounds) == 0 {
			runtime.Gosched()
		}
		runtime.GC()
		atomic.StoreInt64(&stop, 1)
	})
	return rounds
}

//go:noinline
func survive(counter *int64) (message string) {
	defer func() { message = fmt.Sprint(recover(), atomic.AddInt64(new(int64), 1)) }()
	atomic.AddInt64(counter, 1)
	return ""
}

func main() {
	fmt.Println("order", collect())
	fmt.Println("rounds", preempt())
	fmt.Println(survive(nil))
	output, failure := exec.Command("echo", "child").Output()
	fmt.Print(string(output), failure, "\n")
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGUSR1)
	fmt.Println(syscall.Kill(os.Getpid(), syscall.SIGUSR1), <-signals, time.Now().UnixNano())
}
