/* The peer of sctp_peer.h on the kernel's SCTP. Link with -lsctp. */
#define _GNU_SOURCE
#include <err.h>
#include <netinet/in.h>
#include <netinet/sctp.h>
#include <stddef.h>
#include <sys/socket.h>

typedef int sock_t;
#define NO_SOCKET (-1)
#define API(name) kernel_##name
#define kernel_accept accept
#define kernel_bindx sctp_bindx
#define kernel_close close
#define kernel_connectx sctp_connectx
#define kernel_listen listen
#define kernel_setsockopt setsockopt
#define kernel_shutdown shutdown

static sock_t stack_open(int family, int udp_port)
{
	if (udp_port)
		errx(2, "the kernel takes UDP ports from the net.sctp sysctls");
	sock_t s = socket(family, SOCK_STREAM, IPPROTO_SCTP);
	if (s < 0)
		err(1, "socket");
	return s;
}

static void stack_finish(void) {}

static ssize_t kernel_sendv(sock_t s, const void *m, size_t size, struct sctp_sndinfo *info)
{
	struct iovec v = {(void *)m, size};
	return sctp_sendv(s, &v, 1, NULL, 0, info, sizeof *info, SCTP_SENDV_SNDINFO, 0);
}

static ssize_t kernel_recvv(sock_t s, void *m, size_t size, struct sctp_rcvinfo *info, int *flags)
{
	struct iovec v = {m, size};
	return sctp_recvv(s, &v, 1, NULL, NULL, info, &(socklen_t){sizeof *info}, &(unsigned){0}, flags);
}

#include "sctp_peer.h"
