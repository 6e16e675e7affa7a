/* The peer of dtls_peer.h on GnuTLS. As the server, it asks for a cookie first. */
#include "dtls_peer.h"
#include <gnutls/dtls.h>
#include <gnutls/gnutls.h>

static gnutls_session_t session;

static int must(int status)
{
	if (status < 0)
		errx(1, "gnutls: %s", gnutls_strerror(status));
	return status;
}

static int on_secret(gnutls_session_t s, const char *label, const gnutls_datum_t *secret)
{
	have_secret = true;
	return 0;
}

/* Never timing out turns retransmission off. */
static int pull_timeout(void *unused, unsigned ms) { return 1; }

static void demand_cookie(void)
{
	gnutls_datum_t key;
	gnutls_dtls_prestate_st state = {0};
	must(gnutls_key_generate(&key, GNUTLS_COOKIE_KEY_SIZE));
	peek();
	must(gnutls_dtls_cookie_send(&key, "peer", 4, &state, NULL, push));
	next_size = 0;
	peek();
	must(gnutls_dtls_cookie_verify(&key, "peer", 4, next, next_size, &state));
	gnutls_dtls_prestate_set(session, &state);
}

static bool tls_handshake(struct options o)
{
	gnutls_certificate_credentials_t credentials;
	must(gnutls_certificate_allocate_credentials(&credentials));
	must(gnutls_certificate_set_x509_key_file(credentials, o.cert, o.key, GNUTLS_X509_FMT_PEM));
	must(gnutls_certificate_set_x509_trust_file(credentials, o.ca, GNUTLS_X509_FMT_PEM));
	must(gnutls_init(&session, (o.client ? GNUTLS_CLIENT : GNUTLS_SERVER) | GNUTLS_DATAGRAM |
	                           GNUTLS_NO_REPLAY_PROTECTION | GNUTLS_FORCE_CLIENT_CERT));
	must(gnutls_priority_set_direct(session, o.ciphers, NULL));
	must(gnutls_credentials_set(session, GNUTLS_CRD_CERTIFICATE, credentials));
	gnutls_session_set_verify_cert(session, o.peer_name, 0);
	gnutls_session_set_keylog_function(session, on_secret);
	gnutls_transport_set_push_function(session, push);
	gnutls_transport_set_pull_function(session, pull);
	gnutls_transport_set_pull_timeout_function(session, pull_timeout);
	gnutls_dtls_set_mtu(session, MAX_MESSAGE);
	gnutls_dtls_set_timeouts(session, 50000, 60000);
	if (!o.client) {
		gnutls_certificate_server_set_request(session, GNUTLS_CERT_REQUIRE);
		demand_cookie();
	}
	int status;
	do
		status = gnutls_handshake(session);
	while (status == GNUTLS_E_AGAIN && !ended);
	if (status == GNUTLS_E_FATAL_ALERT_RECEIVED) {
		warnx("alert %d", gnutls_alert_get(session));
	} else if (status < 0) {
		warnx("gnutls: %s", gnutls_strerror(status));
		gnutls_alert_send_appropriate(session, status);
	} else {
		printf("up %s\n", gnutls_session_get_desc(session));
	}
	return status == 0;
}

static void tls_export(const char *label, void *key, size_t size)
{
	must(gnutls_prf_rfc5705(session, strlen(label), label, 0, NULL, size, key));
}

static int tls_read(void *m, size_t room) { return must(gnutls_record_recv(session, m, room)); }

/* GnuTLS caps a record at 16,384 bytes with its overhead, so the largest messages go back in halves. */
static void tls_write(const char *m, size_t size)
{
	size_t half = size > gnutls_dtls_get_data_mtu(session) ? size / 2 : 0;
	if (half)
		must(gnutls_record_send(session, m, half));
	must(gnutls_record_send(session, m + half, size - half));
}

static void tls_close(void) { gnutls_bye(session, GNUTLS_SHUT_WR); }
