//go:build race

package nodetest

// Race says that the race detector is on, under which pools drop items at random.
const Race = true
