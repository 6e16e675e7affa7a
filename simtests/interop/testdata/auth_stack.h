/*
 * One SCTP association with AUTH, for auth_peer.c and dtls_peer.h: on usrsctp
 * with -DUSRSCTP, and otherwise on the kernel.
 */
#include <arpa/inet.h>
#include <err.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#ifdef USRSCTP
#include <usrsctp.h>
typedef struct socket *sock_t;
#define NO_SOCKET NULL
#define API(name) usrsctp_##name
#else
#include <netinet/sctp.h>
typedef int sock_t;
#define NO_SOCKET (-1)
#define API(name) name
#endif

/* The socket to configure, and after associate() the association. */
static sock_t sock;

static void set_option(int name, const void *value, socklen_t size)
{
	if (API(setsockopt)(sock, IPPROTO_SCTP, name, value, size) < 0)
		err(1, "socket option %d", name);
}

static void open_socket(void)
{
	setvbuf(stdout, NULL, _IOLBF, 0);
#ifdef USRSCTP
	usrsctp_init(0, NULL, NULL);
	sock = usrsctp_socket(AF_INET, SOCK_STREAM, IPPROTO_SCTP, NULL, NULL, 0, NULL);
#else
	sock = socket(AF_INET, SOCK_STREAM, IPPROTO_SCTP);
#endif
	if (sock == NO_SOCKET)
		err(1, "socket");
	set_option(SCTP_RECVRCVINFO, &(int){1}, sizeof(int));
	set_option(SCTP_NODELAY, &(int){1}, sizeof(int));
	struct sctp_rtoinfo rto = {.srto_initial = 300, .srto_min = 200, .srto_max = 1000};
	set_option(SCTP_RTOINFO, &rto, sizeof rto);
}

static void require_auth(int chunk)
{
	set_option(SCTP_AUTH_CHUNK, &(struct sctp_authchunk){chunk}, sizeof(struct sctp_authchunk));
}

static void set_key(int id, const void *secret, size_t size)
{
	struct sctp_authkey *key = calloc(1, sizeof *key + size);
	key->sca_keynumber = id;
	key->sca_keylength = size;
	memcpy(key->sca_key, secret, size);
	set_option(SCTP_AUTH_KEY, key, sizeof *key + size);
	free(key);
}

/* option is SCTP_AUTH_ACTIVE_KEY or SCTP_AUTH_DELETE_KEY. */
static void on_key(int option, int id)
{
	set_option(option, &(struct sctp_authkeyid){.scact_keynumber = id}, sizeof(struct sctp_authkeyid));
}

/* Dials remote, or accepts one association if that is NULL. */
static void associate(const char *local, int port, const char *remote)
{
	struct sockaddr_in addr = {.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {inet_addr(local)}};
	if (API(bind)(sock, (void *)&addr, sizeof addr) < 0)
		err(1, "bind");
	if (remote) {
		addr.sin_addr.s_addr = inet_addr(remote);
		if (API(connect)(sock, (void *)&addr, sizeof addr) < 0)
			err(1, "connect");
		return;
	}
	if (API(listen)(sock, 1) < 0)
		err(1, "listen");
	puts("listening");
	sock_t listener = sock;
	if ((sock = API(accept)(listener, NULL, NULL)) == NO_SOCKET)
		err(1, "accept");
	API(close)(listener);
}

static bool send_message(const void *m, size_t size, struct sctp_sndinfo info)
{
#ifdef USRSCTP
	return usrsctp_sendv(sock, m, size, NULL, 0, &info, sizeof info, SCTP_SENDV_SNDINFO, 0) >= 0;
#else
	return sctp_sendv(sock, &(struct iovec){(void *)m, size}, 1, NULL, 0, &info, sizeof info, SCTP_SENDV_SNDINFO, 0) >= 0;
#endif
}

/* Returns the size of one whole message, or 0 at the end, and how to answer it. */
static size_t receive_message(char *m, size_t room, struct sctp_sndinfo *answer)
{
	for (size_t size = 0;;) {
		struct sctp_rcvinfo info = {0};
		socklen_t info_size = sizeof info;
		int flags = 0;
#ifdef USRSCTP
		ssize_t n = usrsctp_recvv(sock, m + size, room - size, NULL, &(socklen_t){0}, &info, &info_size, &(unsigned){0}, &flags);
#else
		ssize_t n = sctp_recvv(sock, &(struct iovec){m + size, room - size}, 1, NULL, NULL, &info, &info_size, &(unsigned){0}, &flags);
#endif
		if (n < 0)
			err(1, "receive");
		if (n == 0)
			return 0;
		size += n;
		*answer = (struct sctp_sndinfo){.snd_sid = info.rcv_sid, .snd_ppid = info.rcv_ppid, .snd_flags = info.rcv_flags & SCTP_UNORDERED};
		if (flags & MSG_EOR)
			return size;
	}
}

static void close_socket(void)
{
	API(close)(sock);
#ifdef USRSCTP
	/* The stack dies with the process, so let it end the shutdown first. */
	for (int tries = 0; usrsctp_finish() != 0 && tries < 200; tries++)
		usleep(10000);
#endif
}
