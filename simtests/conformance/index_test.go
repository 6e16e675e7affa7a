package conformance

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// purposes are the identifiers of ETSI TS 102 369, by group.
var purposes = map[string]string{
	"AS": `V_1_1_1 V_1_1_2 I_1_2_1 I_1_2_2 I_1_3_1 I_1_3_2 I_1_4 V_1_5_1 V_1_5_2 V_1_6_1 V_1_6_2
		V_1_7_1 I_1_7_2 V_1_7_3 I_1_7_4 V_1_7_5 I_1_8_1 I_1_8_2 I_1_8_3 I_1_8_4 O_1_9_1 O_1_9_2 V_1_10_1
		V_1_10_2 V_1_11_1 V_1_11_2 V_1_12_1 I_1_12_2 V_1_13_1 I_1_13_2 I_1_14_1 I_1_14_2 I_1_15`,
	"AT": `V_2_2 I_2_3 I_2_4 I_2_5 V_2_6 I_2_7_1 I_2_7_2 I_2_7_3 I_2_7_4 I_2_8 I_2_9 I_2_10 I_2_11 I_2_12
		I_2_13 V_2_14`,
	"IMH": `I_3_1 I_3_2 I_3_3 I_3_4 I_3_5 I_3_6 I_3_7 I_3_8 I_3_9 I_3_10`,
	"DM": `O_4_1 O_4_2_1 O_4_2_2 O_4_3 O_4_4 O_4_5 O_4_6_1 O_4_6_2 O_4_6_3 O_4_7_1 O_4_7_2 O_4_7_3 O_4_8
		O_4_9 O_4_10`,
	"FH":  `I_5_1_1 I_5_1_2 V_5_2 O_5_3_1 O_5_3_2 O_5_3_3 O_5_3_4 O_5_3_5`,
	"E":   `O_6_1 O_6_2 I_6_3 I_6_4 I_6_5 I_6_6`,
	"BDC": `I_7_1 I_7_2 I_7_3 V_7_4 V_7_5 V_7_6 V_7_7 V_7_8`,
	"D":   `V_8_1 V_8_2 V_8_3 V_8_4 I_8_5 O_8_6 O_8_7 O_8_8 V_8_9 V_8_10 I_8_11 O_8_12 V_8_13 V_8_14 V_8_15`,
	"A":   `V_9_1 V_9_2 O_9_3`,
	"M":   `I_10_1 I_10_2 I_10_3 I_10_4`,
	"RT":  `I_11_1 I_11_2 I_11_3`,
}

const root = "../.."

var (
	declared      = regexp.MustCompile(`(?m)^func ((?:Test|Fuzz|Benchmark|Example)\w*)\(`)
	cited         = regexp.MustCompile(`\b((?:Test|Fuzz|Benchmark|Example)[A-Z_]\w*)`)
	purposeInName = regexp.MustCompile(`^TestETSI_([A-Z]+_[VIO](?:_\d+)+)_[A-Z]`)
	purposeInText = regexp.MustCompile(`\b([A-Z]+-[VIO](?:-\d+)+)`)
)

func TestEveryETSIPurposeHasOneTest(t *testing.T) {
	var want []string
	for group, ids := range purposes {
		for id := range strings.FieldsSeq(ids) {
			want = append(want, group+"_"+id)
		}
	}
	got := purposesOf(testsUnder(t, "."))
	if len(want) != 121 || len(got) != len(want) {
		t.Errorf("%d purposes and %d tests, want 121 of each", len(want), len(got))
	}
	for _, id := range want {
		if !slices.Contains(got, id) {
			t.Errorf("%s has no test", id)
		}
	}
}

func TestTheDocsCiteTestsThatExist(t *testing.T) {
	tests := testsUnder(t, root)
	ids := purposesOf(tests)
	pages, err := filepath.Glob(root + "/docs/conformance/*.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, page := range append(pages, root+"/docs/conformance.md") {
		for _, name := range find(t, cited, page) {
			if !slices.Contains(tests, name) {
				t.Errorf("%s cites %s, which does not exist", page, name)
			}
		}
		for _, id := range find(t, purposeInText, page) {
			if !slices.Contains(ids, strings.ReplaceAll(id, "-", "_")) {
				t.Errorf("%s cites the purpose %s, which has no test", page, id)
			}
		}
	}
}

// testsUnder reads the source, so that it also finds tests behind build tags.
func testsUnder(t *testing.T, dir string) (names []string) {
	t.Helper()
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
		case entry.IsDir() && entry.Name() == ".git":
			return fs.SkipDir
		case strings.HasSuffix(path, "_test.go"):
			names = append(names, find(t, declared, path)...)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return names
}

func purposesOf(tests []string) (ids []string) {
	for _, name := range tests {
		if m := purposeInName.FindStringSubmatch(name); m != nil {
			ids = append(ids, m[1])
		}
	}
	return ids
}

func find(t *testing.T, pattern *regexp.Regexp, path string) (found []string) {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	for _, m := range pattern.FindAllSubmatch(text, -1) {
		found = append(found, string(m[1]))
	}
	return found
}
