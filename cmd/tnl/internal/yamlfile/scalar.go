package yamlfile

import (
	"encoding"
	"fmt"
	"math"
	"math/big"
	"net/netip"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"
)

func isNot(text, what string) error { return fmt.Errorf("%s is not %s", quote(text), what) }

func setScalar(text string, out reflect.Value) error {
	switch {
	case out.Kind() == reflect.String:
		out.SetString(text)
	case out.Kind() == reflect.Bool:
		lower := strings.ToLower(text)
		if lower != "true" && lower != "false" {
			return isNot(text, "true or false")
		}
		out.SetBool(lower == "true")
	case out.CanInt():
		most := int64(math.MaxInt64 >> (64 - out.Type().Bits()))
		digits, base := integer(text)
		n, err := strconv.ParseInt(digits, base, out.Type().Bits())
		if err != nil {
			return isNot(text, fmt.Sprintf("a whole number from %d to %d", -most-1, most))
		}
		out.SetInt(n)
	case out.CanUint():
		digits, base := integer(strings.TrimPrefix(text, "+"))
		n, err := strconv.ParseUint(digits, base, out.Type().Bits())
		if err != nil {
			return isNot(text, fmt.Sprintf("a whole number from 0 to %d", uint64(math.MaxUint64)>>(64-out.Type().Bits())))
		}
		out.SetUint(n)
	case out.CanFloat():
		f, err := strconv.ParseFloat(text, out.Type().Bits())
		if err != nil || math.IsInf(f, 0) || math.IsNaN(f) {
			return isNot(text, "a number, such as 2.5")
		}
		out.SetFloat(f)
	default:
		panic("yamlfile: cannot decode into " + out.Type().String())
	}
	return nil
}

// integer prepares text for strconv. As in YAML 1.2, a leading zero is not octal.
func integer(text string) (digits string, base int) {
	if strings.HasPrefix(strings.ToLower(text), "0x") {
		return text, 0
	}
	return strings.ReplaceAll(text, "_", ""), 10
}

var spaceBeforeUnit = regexp.MustCompile(`(\d) ([a-zµμ])`)

func parseDuration(text string, out *time.Duration) error {
	d, err := time.ParseDuration(spaceBeforeUnit.ReplaceAllString(text, "$1$2"))
	if err != nil || d < 0 {
		return isNot(text, "a duration, such as 200ms, 1.5s or 2h")
	}
	*out = d
	return nil
}

// unmarshalText puts the errors of package netip in the user's terms.
func unmarshalText(text string, out encoding.TextUnmarshaler) error {
	err := out.UnmarshalText([]byte(text))
	if err == nil && text != "" {
		return nil
	}
	switch out.(type) {
	case *netip.Addr:
		return isNot(text, "an IP address, such as 192.0.2.1")
	case *netip.Prefix:
		return isNot(text, "an address with a prefix length, such as 192.0.2.1/24")
	case *netip.AddrPort:
		return isNot(text, "an address and port, such as 192.0.2.1:2152")
	}
	return err
}

// A Size is a number of bytes: 1500, 0x5dc, 64 KB (64,000) or 1.5 MiB.
type Size int

// UnmarshalText implements [encoding.TextUnmarshaler].
func (s *Size) UnmarshalText(text []byte) error {
	n, ok := quantity(string(text), map[string]int64{
		"": 1, "B": 1, "kB": 1e3, "KB": 1e3, "MB": 1e6, "GB": 1e9, "KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30,
	})
	if !ok || n > math.MaxInt {
		return isNot(string(text), "a whole number of bytes, such as 1500, 64KB or 1MiB")
	}
	*s = Size(n)
	return nil
}

// A Rate is bits per second, always with a unit: 64 kbit/s, 10Mbps or 1Gbit.
type Rate int64

// UnmarshalText implements [encoding.TextUnmarshaler].
func (r *Rate) UnmarshalText(text []byte) error {
	units := map[string]int64{}
	for prefix, scale := range map[string]int64{"": 1, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9} {
		units[prefix+"bit/s"], units[prefix+"bit"], units[prefix+"bps"] = scale, scale, scale
	}
	n, ok := quantity(string(text), units)
	if !ok && string(text) != "0" {
		return isNot(string(text), "a rate, such as 64kbit/s, 10Mbit/s or 1Gbit/s")
	}
	*r = Rate(n)
	return nil
}

var numberAndUnit = regexp.MustCompile(`^(0[xX][[:xdigit:]]{1,16}|\d[\d_]{0,25}(?:\.\d{1,12})?) ?([A-Za-z/]*)$`)

// quantity multiplies a number by its unit, exactly.
func quantity(text string, units map[string]int64) (int64, bool) {
	m := numberAndUnit.FindStringSubmatch(text)
	if m == nil || units[m[2]] == 0 {
		return 0, false
	}
	n, ok := new(big.Rat).SetString(strings.ReplaceAll(m[1], "_", ""))
	if !ok {
		return 0, false
	}
	n.Mul(n, big.NewRat(units[m[2]], 1))
	return n.Num().Int64(), n.IsInt() && n.Num().IsInt64()
}

// A Fraction is from 0 to 1, written as 0.025 or 2.5%.
type Fraction float64

// UnmarshalText implements [encoding.TextUnmarshaler].
func (f *Fraction) UnmarshalText(text []byte) error {
	number, percent := strings.CutSuffix(string(text), "%")
	v, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	if percent {
		v /= 100
	}
	if err != nil || !(v >= 0 && v <= 1) {
		return isNot(string(text), "a fraction from 0 to 1, such as 0.05 or 5%")
	}
	*f = Fraction(v)
	return nil
}
