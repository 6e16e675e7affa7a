/*
 * An SCTP peer for the interop tests. sctp_linux.c and sctp_usrsctp.c put
 * their stack behind the API() macro and the stack_ functions, and include
 * this file.
 *
 *   -l ADDR   a local address (repeats)     -p PORT   the local port
 *   -r ADDR   an address to dial (repeats)  -P PORT   the port to dial
 *   -s SIZE   send numbered messages, of each SIZE in turn (repeats), and
 *             require them back: -n COUNT of them, or until SIGUSR1
 *   -k        then keep the association
 *   -c        require that what arrives is numbered as by "tnl sctp dial --size"
 *   -e        echo what arrives
 *   -S N      spread the sent messages over N streams
 *   -w USEC   pause after each message received
 *   -u PORT   carry SCTP in UDP, from PORT to port 9899
 *
 * Without -r it listens, and serves one association. It prints each event as a
 * line, and exits with 0 only after a graceful shutdown with nothing amiss.
 */
#include <arpa/inet.h>
#include <err.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MAX_MESSAGE = 1 << 20, MAX_STREAMS = 10, PPID = 0x01020304, PROGRESS_EVERY = 200 };

struct addrs {
	char packed[8 * sizeof(struct sockaddr_in6)];
	int count, family;
};

static struct {
	const char *local[8], *remote[8];
	int locals, remotes, local_port, remote_port, udp_port;
	size_t size[32];
	int sizes, streams, pause;
	long count;
	bool check, echo, keep;
} opt = {.streams = 1, .count = -1};

static sock_t conn;
static atomic_long sent, received;
static atomic_bool enough;

static struct addrs pack(const char **text, int count, int port)
{
	struct addrs a = {.count = count, .family = AF_INET};
	char *next = a.packed;
	for (int i = 0; i < count; i++) {
		struct sockaddr_in v4 = {.sin_family = AF_INET, .sin_port = htons(port)};
		struct sockaddr_in6 v6 = {.sin6_family = AF_INET6, .sin6_port = htons(port)};
		if (inet_pton(AF_INET, text[i], &v4.sin_addr) == 1) {
			next = mempcpy(next, &v4, sizeof v4);
		} else if (inet_pton(AF_INET6, text[i], &v6.sin6_addr) == 1) {
			next = mempcpy(next, &v6, sizeof v6);
			a.family = AF_INET6;
		} else {
			errx(2, "bad address %s", text[i]);
		}
	}
	return a;
}

/* Message n starts with as many low octets of n as fit, at most 8. */
static void generate(unsigned char *m, size_t size, unsigned long n)
{
	size_t stamp = size < 8 ? size : 8;
	for (size_t i = 0; i < size; i++)
		m[i] = i < stamp ? n >> 8 * (stamp - 1 - i) : i % 251;
}

static void send_message(const void *m, size_t size, int stream, uint32_t wire_ppid, bool must)
{
	struct sctp_sndinfo info = {.snd_sid = stream, .snd_ppid = wire_ppid};
	if (API(sendv)(conn, m, size, &info) < 0 && must)
		err(1, "send");
}

static void *send_all(void *unused)
{
	static unsigned char m[MAX_MESSAGE];
	for (long n = 0; n != opt.count && !enough; sent = ++n) {
		size_t size = opt.size[n % opt.sizes];
		generate(m, size, n);
		send_message(m, size, n % opt.streams, htonl(PPID + n % opt.streams), true);
	}
	while (received < sent)
		usleep(1000);
	printf("all %ld came back\n", (long)sent);
	if (opt.keep) {
		usleep(500000); /* longer than a delayed SACK */
		puts("idle");
	} else if (API(shutdown)(conn, SHUT_WR) < 0) {
		err(1, "shutdown");
	}
	return NULL;
}

static long on_stream[MAX_STREAMS];

static void check(const unsigned char *m, size_t size, const struct sctp_rcvinfo *info)
{
	static unsigned char want[MAX_MESSAGE];
	long n = received;
	if (opt.sizes) {
		int stream = info->rcv_sid;
		if (stream >= opt.streams || ntohl(info->rcv_ppid) != PPID + stream)
			errx(1, "stream %d brought PPID %#x", stream, ntohl(info->rcv_ppid));
		n = on_stream[stream]++ * opt.streams + stream;
		if (size != opt.size[n % opt.sizes])
			errx(1, "message %ld has %zu bytes, want %zu", n, size, opt.size[n % opt.sizes]);
	}
	generate(want, size, n);
	if (memcmp(m, want, size))
		errx(1, "message %ld is damaged, repeated or out of order", n);
}

/* Prints an event, and tells whether it was the graceful end. */
static bool notified(const union sctp_notification *n)
{
	if (n->sn_header.sn_type != SCTP_ASSOC_CHANGE)
		return false;
	const struct sctp_assoc_change *c = &n->sn_assoc_change;
	switch (c->sac_state) {
	case SCTP_COMM_UP:
		printf("up with %d streams out and %d in\n", c->sac_outbound_streams, c->sac_inbound_streams);
		return false;
	case SCTP_RESTART:
		puts("restart");
		received = 0;
		return false;
	case SCTP_SHUTDOWN_COMP:
		return true;
	}
	errx(1, "association lost: state %d, cause %d", c->sac_state, ntohs(c->sac_error));
}

static void receive_all(void)
{
	static _Alignas(8) unsigned char m[MAX_MESSAGE];
	struct sctp_rcvinfo last = {0};
	long bytes = 0;
	for (size_t size = 0;;) {
		struct sctp_rcvinfo info = {0};
		int flags = 0;
		ssize_t n = API(recvv)(conn, m + size, sizeof m - size, &info, &flags);
		if (n < 0)
			err(1, "receive");
		if (n == 0 || (flags & MSG_NOTIFICATION && notified((void *)(m + size))))
			break;
		if (flags & MSG_NOTIFICATION)
			continue;
		size += n;
		if (!(flags & MSG_EOR))
			continue;
		if (opt.check || opt.sizes)
			check(m, size, &info);
		if (opt.echo) /* fails once the peer has begun to shut down */
			send_message(m, size, info.rcv_sid, info.rcv_ppid, false);
		if (++received % PROGRESS_EVERY == 0)
			printf("progress %ld\n", (long)received);
		if (opt.pause)
			usleep(opt.pause);
		bytes += size, size = 0, last = info;
	}
	if (received < sent)
		errx(1, "only %ld of %ld came back", (long)received, (long)sent);
	printf("received %ld messages, %ld bytes, last on stream %d with PPID %u\n",
	       (long)received, bytes, last.rcv_sid, ntohl(last.rcv_ppid));
}

static void set_option(sock_t s, int level, int name, const void *value, socklen_t size)
{
	if (API(setsockopt)(s, level, name, value, size) < 0)
		err(1, "socket option %d", name);
}

static void associate(void)
{
	struct addrs local = pack(opt.local, opt.locals, opt.local_port);
	struct addrs remote = pack(opt.remote, opt.remotes, opt.remote_port);
	sock_t s = stack_open(local.family, opt.udp_port);
	struct sctp_event event = {.se_type = SCTP_ASSOC_CHANGE, .se_on = 1};
	set_option(s, IPPROTO_SCTP, SCTP_EVENT, &event, sizeof event);
	set_option(s, IPPROTO_SCTP, SCTP_RECVRCVINFO, &(int){1}, sizeof(int));
	/* A killed peer must free its port at once. */
	if (opt.keep)
		set_option(s, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
	if (API(bindx)(s, (void *)local.packed, local.count, SCTP_BINDX_ADD_ADDR) < 0)
		err(1, "bind");
	if (remote.count) {
		if (API(connectx)(s, (void *)remote.packed, remote.count, NULL) < 0)
			err(1, "connect");
		conn = s;
		return;
	}
	if (API(listen)(s, 1) < 0)
		err(1, "listen");
	puts("listening");
	if ((conn = API(accept)(s, NULL, NULL)) == NO_SOCKET)
		err(1, "accept");
	API(close)(s);
}

static void on_usr1(int sig) { enough = true; }

int main(int argc, char **argv)
{
	for (int c; (c = getopt(argc, argv, "l:r:p:P:s:n:S:w:u:cek")) != -1;) {
		switch (c) {
		case 'l': opt.local[opt.locals++] = optarg; break;
		case 'r': opt.remote[opt.remotes++] = optarg; break;
		case 'p': opt.local_port = atoi(optarg); break;
		case 'P': opt.remote_port = atoi(optarg); break;
		case 's': opt.size[opt.sizes++] = atol(optarg); break;
		case 'n': opt.count = atol(optarg); break;
		case 'S': opt.streams = atoi(optarg); break;
		case 'w': opt.pause = atoi(optarg); break;
		case 'u': opt.udp_port = atoi(optarg); break;
		case 'c': opt.check = true; break;
		case 'e': opt.echo = true; break;
		case 'k': opt.keep = true; break;
		default: return 2;
		}
	}
	setvbuf(stdout, NULL, _IOLBF, 0);
	signal(SIGPIPE, SIG_IGN);
	signal(SIGUSR1, on_usr1);
	associate();
	pthread_t sender;
	if (opt.sizes && pthread_create(&sender, NULL, send_all, NULL))
		errx(1, "no thread");
	receive_all();
	API(close)(conn);
	stack_finish();
	return 0;
}
