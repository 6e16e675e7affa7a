/* The work of worker/work.go on usrsctp, with the same arguments. Link with -lusrsctp. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <endian.h>
#include <err.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>
#include <usrsctp.h>

enum { SCTP_PORT = 5000, UDP_PORT = 9899, BUFFER = 1 << 20, MAX_TRIPS = 1 << 22 };

static const char *local, *remote;
static int udp = 1;
static size_t size = 100;
static double seconds = 2;
static struct socket *conn;
static sigset_t stop;
static volatile sig_atomic_t over;

static double now(void)
{
	struct timespec t;
	clock_gettime(CLOCK_MONOTONIC, &t);
	return t.tv_sec + t.tv_nsec / 1e9;
}

static void time_is_up(int sig) { over = 1; }

static void start_timer(void)
{
	signal(SIGALRM, time_is_up);
	timer_t timer;
	timer_create(CLOCK_MONOTONIC, NULL, &timer);
	timer_settime(timer, 0, &(struct itimerspec){.it_value = {seconds, (seconds - (long)seconds) * 1e9}}, NULL);
}

#define SET(s, level, name, ...) \
	if (usrsctp_setsockopt(s, level, name, &(__VA_ARGS__), sizeof(__VA_ARGS__)) < 0) \
	err(1, #name)

static struct sockaddr *address(const char *ip)
{
	static struct sockaddr_in a = {.sin_family = AF_INET};
	a.sin_port = htons(SCTP_PORT);
	inet_pton(AF_INET, ip, &a.sin_addr);
	return (struct sockaddr *)&a;
}

static struct socket *open_socket(void)
{
	usrsctp_init(udp ? UDP_PORT : 0, NULL, NULL);
	/* Its own sockets have 128 KiB, and no option for more: a full window would overflow them. */
	for (int fd = 3; fd < 32; fd++) {
		setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &(int){4 * BUFFER}, sizeof(int));
		setsockopt(fd, SOL_SOCKET, SO_SNDBUFFORCE, &(int){4 * BUFFER}, sizeof(int));
	}
	usrsctp_sysctl_set_sctp_no_csum_on_loopback(0);
	usrsctp_sysctl_set_sctp_max_chunks_on_queue(1 << 16); /* or small messages could not fill the buffer */
	struct socket *s = usrsctp_socket(AF_INET, SOCK_STREAM, IPPROTO_SCTP, NULL, NULL, 0, NULL);
	if (!s)
		err(1, "socket");
	SET(s, SOL_SOCKET, SO_SNDBUF, (int){BUFFER});
	SET(s, SOL_SOCKET, SO_RCVBUF, (int){BUFFER});
	/* The MTU is counted without the IP, UDP and common headers. */
	SET(s, IPPROTO_SCTP, SCTP_PEER_ADDR_PARAMS,
	    (struct sctp_paddrparams){.spp_flags = SPP_PMTUD_DISABLE, .spp_pathmtu = 1500 - 20 - 12 - 8 * udp});
	if (udp)
		SET(s, IPPROTO_SCTP, SCTP_REMOTE_UDP_ENCAPS_PORT,
		    (struct sctp_udpencaps){.sue_address.ss_family = AF_INET, .sue_port = htons(UDP_PORT)});
	if (usrsctp_bind(s, address(local), sizeof(struct sockaddr_in)) < 0)
		err(1, "bind");
	return s;
}

static void dial(void)
{
	conn = open_socket();
	if (usrsctp_connect(conn, address(remote), sizeof(struct sockaddr_in)) < 0)
		err(1, "connect");
}

static void serve(void)
{
	struct socket *listener = open_socket();
	usrsctp_listen(listener, 1);
	fputs("ready\n", stderr);
	if (!(conn = usrsctp_accept(listener, NULL, NULL)))
		err(1, "accept");
}

/* Nagle's algorithm stays on for bulk work, where it helps, and is off for round trips. */
static void no_delay(void) { SET(conn, IPPROTO_SCTP, SCTP_NODELAY, (int){1}); }

static void put(const void *message, size_t n)
{
	if (usrsctp_sendv(conn, message, n, NULL, 0, NULL, 0, SCTP_SENDV_NOINFO, 0) != (ssize_t)n)
		err(1, "send");
}

static size_t get(void *buf)
{
	size_t total = 0;
	for (int flags = 0; !(flags & MSG_EOR);) {
		struct sctp_rcvinfo info;
		flags = 0;
		ssize_t n = usrsctp_recvv(conn, (char *)buf + total, size - total, NULL, &(socklen_t){0}, &info,
					  &(socklen_t){sizeof info}, &(unsigned){0}, &flags);
		if (n <= 0)
			err(1, "receive");
		total += n;
	}
	return total;
}

static void finish(void *message)
{
	no_delay();
	put(message, 1);
	sigwait(&stop, &(int){0});
}

static void source(uint64_t *message)
{
	uint64_t n = 0;
	dial();
	for (start_timer(); !over; n++) {
		*message = htobe64(n);
		put(message, size);
	}
	finish(message);
	printf("{\"sent\": %lu}\n", n);
}

static void sink(uint64_t *message)
{
	serve();
	uint64_t n = 0;
	size_t got = get(message);
	double start = now();
	for (; got != 1; got = get(message), n++)
		if (got != size || be64toh(*message) != n)
			errx(1, "message %lu has %zu bytes and the number %lu", n, got, be64toh(*message));
	printf("{\"received\": %lu, \"seconds\": %f}\n", n, now() - start);
}

static int compare(const void *a, const void *b) { return (*(double *)a > *(double *)b) - (*(double *)a < *(double *)b); }

static void ping(uint64_t *message)
{
	double *trips = calloc(MAX_TRIPS, sizeof *trips);
	uint64_t n = 0;
	dial();
	no_delay();
	for (start_timer(); !over && n < MAX_TRIPS; n++) {
		*message = htobe64(n);
		double start = now();
		put(message, size);
		size_t got = get(message);
		trips[n] = now() - start;
		if (got != size || be64toh(*message) != n)
			errx(1, "answer %lu differs", n);
	}
	finish(message);
	qsort(trips, n, sizeof *trips, compare);
	printf("{\"p50\": %.9f, \"p99\": %.9f}\n", trips[n / 2], trips[n * 99 / 100]);
}

static void pong(uint64_t *message)
{
	serve();
	no_delay();
	while (get(message) != 1)
		put(message, size);
	puts("{}");
}

int main(int argc, char **argv)
{
	for (int i = 1; i + 2 < argc; i += 2) {
		const char *flag = argv[i], *value = argv[i + 1];
		if (!strcmp(flag, "-local"))
			local = value;
		else if (!strcmp(flag, "-remote"))
			remote = value;
		else if (!strcmp(flag, "-link"))
			udp = !strcmp(value, "udp");
		else if (!strcmp(flag, "-size"))
			size = atoi(value);
		else if (!strcmp(flag, "-seconds"))
			seconds = atof(value);
	}
	sigaddset(&stop, SIGTERM);
	sigprocmask(SIG_BLOCK, &stop, NULL);

	const struct {
		const char *name;
		void (*run)(uint64_t *);
	} jobs[] = {{"usrsctp-source", source}, {"usrsctp-sink", sink}, {"usrsctp-ping", ping}, {"usrsctp-pong", pong}};
	for (size_t i = 0; i < sizeof jobs / sizeof *jobs; i++)
		if (!strcmp(argv[argc - 1], jobs[i].name)) {
			jobs[i].run(calloc(1, size));
			fflush(stdout);
			_exit(0);
		}
	errx(2, "no job %s", argv[argc - 1]);
}
