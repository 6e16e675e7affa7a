//go:build !linux

package doctor

import "errors"

// Only Linux has devices that outlive their user, or that can be inherited.

func mayOpenTUN() bool         { return false }
func findDevice(string) device { return device{} }
func inheritedTUN() int        { return -1 }
func checkTUN(int) error       { return errors.ErrUnsupported }
