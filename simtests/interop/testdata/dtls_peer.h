/*
 * Echoes one association of DTLS over SCTP (RFC 6083) on usrsctp. dtls_gnutls.c
 * and dtls_openssl.c include this file, and supply the tls_ functions.
 *
 *   PROGRAM LOCAL PORT CERT KEY CA CIPHERS PEER_NAME [REMOTE]
 *
 * With REMOTE it dials and is the client. The message "bye" makes it send
 * close_notify. It exits with 0 only after a graceful end, and prints its kind.
 */
#define USRSCTP
#include "auth_stack.h"

enum { HEADER = 13, MAX_MESSAGE = 1 << 14, MAX_RECORD = MAX_MESSAGE + 2048 + HEADER };
enum { CHANGE_CIPHER_SPEC = 20, ALERT, HANDSHAKE, DATA };

struct options {
	const char *cert, *key, *ca, *ciphers, *peer_name;
	bool client;
};

static bool tls_handshake(struct options); /* prints the suite, or why it failed */
static void tls_export(const char *label, void *key, size_t size);
static int tls_read(void *m, size_t room); /* returns 0 for close_notify */
static void tls_write(const char *m, size_t size);
static void tls_close(void);

static bool have_secret; /* set once the library has the master secret */
static bool have_key, ended;
static struct sctp_sndinfo answer; /* to the last record */
static char next[MAX_RECORD];
static size_t next_size;

static void export_key(void)
{
	char key[64];
	if (!have_secret || have_key)
		return;
	tls_export("EXPORTER_DTLS_OVER_SCTP", key, sizeof key);
	set_key(1, key, sizeof key);
	have_key = true;
}

static void await_dry(void)
{
	for (struct sctp_status s = {0};; usleep(1000))
		if (usrsctp_getsockopt(sock, IPPROTO_SCTP, SCTP_STATUS, &s, &(socklen_t){sizeof s}) < 0 || !s.sstat_unackdata)
			return;
}

static size_t record_size(const unsigned char *r) { return HEADER + (r[11] << 8 | r[12]); }

static ssize_t push(void *unused, const void *data, size_t size)
{
	export_key();
	for (const unsigned char *r = data, *end = r + size; r < end; r += record_size(r)) {
		if (r[0] == CHANGE_CIPHER_SPEC || r[0] == ALERT)
			await_dry();
		if (r[0] == HANDSHAKE && r[4] == 1) /* Finished */
			on_key(SCTP_AUTH_ACTIVE_KEY, 1);
		if (!send_message(r, record_size(r), r[0] == DATA ? answer : (struct sctp_sndinfo){0}))
			return -1;
	}
	return size;
}

/* Waits until there is a next record, and returns false if there will be none. */
static bool peek(void)
{
	if (next_size || ended)
		return !ended;
	if ((ended = !(next_size = receive_message(next, sizeof next, &answer))))
		return false;
	if (next_size < HEADER || next_size != record_size((void *)next))
		errx(1, "a message is not one record");
	if (next[0] != DATA && (answer.snd_sid || answer.snd_flags))
		errx(1, "a control record is not in order on stream 0");
	return true;
}

static ssize_t pull(void *unused, void *data, size_t room)
{
	export_key();
	peek();
	size_t size = next_size;
	if (size > room)
		errx(1, "the library has room for %zu bytes, not %zu", room, size);
	memcpy(data, next, size);
	next_size = 0;
	return size;
}

int main(int argc, char **argv)
{
	if (argc < 8)
		return 2;
	open_socket();
	require_auth(0);
	associate(argv[1], atoi(argv[2]), argv[8]);
	bool up = tls_handshake((struct options){argv[3], argv[4], argv[5], argv[6], argv[7], argv[8]});
	await_dry();
	if (!up) {
		close_socket();
		return 1;
	}
	on_key(SCTP_AUTH_DELETE_KEY, 0);

	static char m[MAX_MESSAGE];
	while (peek()) {
		int size = tls_read(m, sizeof m);
		if (size == 0 || (size == 3 && !memcmp(m, "bye", 3))) {
			puts(size ? "sending close_notify" : "got close_notify");
			tls_close();
			break;
		}
		tls_write(m, size);
	}
	if (ended)
		puts("got SHUTDOWN");
	close_socket();
	return 0;
}
