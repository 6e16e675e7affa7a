/* The peer of dtls_peer.h on OpenSSL, which Debian builds without its own SCTP support. */
#include "dtls_peer.h"
#include <openssl/err.h>
#include <openssl/ssl.h>

static SSL *ssl;

static int must(int status)
{
	if (status <= 0)
		errx(1, "openssl: %s", ERR_error_string(ERR_get_error(), NULL));
	return status;
}

static void check_secret(void)
{
	SSL_SESSION *session = SSL_get_session(ssl);
	have_secret = session && SSL_SESSION_get_master_key(session, NULL, 0);
}

static unsigned never(SSL *s, unsigned microseconds) { return 100 * 1000 * 1000; }
static int bio_write(BIO *b, const char *data, int size) { check_secret(); return push(NULL, data, size); }
static int bio_read(BIO *b, char *data, int room) { check_secret(); return pull(NULL, data, room); }
static long bio_control(BIO *b, int command, long n, void *p) { return command == BIO_CTRL_FLUSH; }

static bool tls_handshake(struct options o)
{
	SSL_CTX *context = SSL_CTX_new(DTLS_method());
	must(SSL_CTX_use_certificate_chain_file(context, o.cert));
	must(SSL_CTX_use_PrivateKey_file(context, o.key, SSL_FILETYPE_PEM));
	must(SSL_CTX_load_verify_file(context, o.ca));
	must(SSL_CTX_set_cipher_list(context, o.ciphers));
	SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
	SSL_CTX_set_options(context, SSL_OP_NO_QUERY_MTU);

	BIO_METHOD *method = BIO_meth_new(BIO_TYPE_SOURCE_SINK | BIO_get_new_index(), "usrsctp");
	BIO_meth_set_write(method, bio_write);
	BIO_meth_set_read(method, bio_read);
	BIO_meth_set_ctrl(method, bio_control);
	BIO *bio = BIO_new(method);
	BIO_set_init(bio, 1);

	ssl = SSL_new(context);
	SSL_set_bio(ssl, bio, bio);
	SSL_set_mtu(ssl, MAX_MESSAGE);
	DTLS_set_timer_cb(ssl, never);
	must(SSL_set1_host(ssl, o.peer_name));
	if ((o.client ? SSL_connect(ssl) : SSL_accept(ssl)) == 1) {
		printf("up %s\n", SSL_get_cipher_name(ssl));
		return true;
	}
	unsigned long error = ERR_get_error();
	if (ERR_GET_REASON(error) > SSL_AD_REASON_OFFSET)
		warnx("alert %d", ERR_GET_REASON(error) - SSL_AD_REASON_OFFSET);
	warnx("openssl: %s", ERR_error_string(error, NULL));
	return false;
}

static void tls_export(const char *label, void *key, size_t size)
{
	must(SSL_export_keying_material(ssl, key, size, label, strlen(label), NULL, 0, 0));
}

static int tls_read(void *m, size_t room)
{
	int size = SSL_read(ssl, m, room);
	return SSL_get_error(ssl, size) == SSL_ERROR_ZERO_RETURN ? 0 : must(size);
}

static void tls_write(const char *m, size_t size) { must(SSL_write(ssl, m, size)); }
static void tls_close(void) { SSL_shutdown(ssl); }
