package trace

import (
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"encoding/json"
	"io"
	"strconv"
	"strings"
)

var (
	//go:embed page.html
	pageHTML string
	//go:embed page.css
	pageCSS string
	//go:embed page.js
	pageJS string
)

// WriteHTML writes the page. The trace must have its Detail.
//
// All that comes from the scenario enters the page as JSON, in which "<" is
// escaped, and the script only ever sets it as text. The page's policy lets no
// other script run and nothing load.
func (t *Trace) WriteHTML(w io.Writer) error {
	data, err := json.Marshal(struct {
		*Trace
		Seed    string   `json:"seed"` // too large for a JavaScript number
		Results []string `json:"results"`
		Plots   []*Plot  `json:"plots"`
		Table   packets  `json:"table"`
		Words   []string `json:"words"`
	}{t, strconv.FormatUint(t.Seed, 10), t.resultLines(), t.Detail.plots, t.Detail.packets, t.Detail.words})
	if err != nil {
		return err
	}
	// A browser hashes the script with plain newlines, whatever a checkout made of them.
	script := strings.ReplaceAll(pageJS, "\r\n", "\n")
	hash := sha256.Sum256([]byte(script))
	_, err = strings.NewReplacer(
		"{{hash}}", base64.StdEncoding.EncodeToString(hash[:]),
		"/*style*/", pageCSS, "{{data}}", string(data), "/*script*/", script,
	).WriteString(w, pageHTML)
	return err
}
