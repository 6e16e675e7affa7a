// Package pki makes certificates for tests and simulations. Its keys follow
// from their names, so they are no secret.
package pki

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"math/big"
	"os"
	"path/filepath"
	"time"
)

// A CA issues certificates that are valid from 1990 to 2100, and so on a
// simulator's clock as on the wall's.
type CA struct {
	// Root is its own certificate.
	Root *x509.Certificate
	key  crypto.Signer
}

// NewCA returns the authority with this name.
func NewCA(name string) *CA {
	ca := &CA{Root: template(name), key: keyFor(name)}
	ca.Root.IsCA, ca.Root.BasicConstraintsValid, ca.Root.KeyUsage = true, true, x509.KeyUsageCertSign
	ca.Root = ca.sign(ca.Root, ca.key).Leaf
	return ca
}

// Pool returns a pool that holds the root.
func (ca *CA) Pool() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(ca.Root)
	return pool
}

// Issue returns a certificate for a DNS name, with an Ed25519 key.
func (ca *CA) Issue(name string) tls.Certificate { return ca.IssueWith(name, nil, nil) }

// IssueWith is Issue for a given key, and after edit has changed the template.
// Either may be nil.
func (ca *CA) IssueWith(name string, key crypto.Signer, edit func(*x509.Certificate)) tls.Certificate {
	if key == nil {
		key = keyFor(name)
	}
	t := template(name)
	t.DNSNames, t.KeyUsage = []string{name}, x509.KeyUsageDigitalSignature
	t.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth}
	if edit != nil {
		edit(t)
	}
	return ca.sign(t, key)
}

// WriteFiles writes c, its key and the root as PEM files in dir, and returns
// their paths.
func (ca *CA) WriteFiles(dir string, c tls.Certificate) (cert, key, root string, err error) {
	write := func(name, kind string, der []byte) string {
		path := filepath.Join(dir, name)
		err = errors.Join(err, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return path
	}
	der, err := x509.MarshalPKCS8PrivateKey(c.PrivateKey)
	name := c.Leaf.Subject.CommonName
	cert, key = write(name+".crt", "CERTIFICATE", c.Leaf.Raw), write(name+".key", "PRIVATE KEY", der)
	root = write("ca.crt", "CERTIFICATE", ca.Root.Raw)
	return cert, key, root, err
}

func (ca *CA) sign(t *x509.Certificate, key crypto.Signer) tls.Certificate {
	der, err := x509.CreateCertificate(rand.Reader, t, ca.Root, key.Public(), ca.key)
	if err != nil {
		panic(err)
	}
	leaf, err := x509.ParseCertificate(der)
	if err != nil {
		panic(err)
	}
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}
}

func template(name string) *x509.Certificate {
	sum := sha256.Sum256([]byte("serial " + name))
	return &x509.Certificate{
		SerialNumber: new(big.Int).SetBytes(sum[:8]),
		Subject:      pkix.Name{CommonName: name},
		NotBefore:    time.Date(1990, 1, 1, 0, 0, 0, 0, time.UTC),
		NotAfter:     time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC),
	}
}

func keyFor(name string) crypto.Signer {
	seed := sha256.Sum256([]byte("key " + name))
	return ed25519.NewKeyFromSeed(seed[:])
}
