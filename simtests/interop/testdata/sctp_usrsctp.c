/* The peer of sctp_peer.h on usrsctp. Link with -lusrsctp. */
#define _GNU_SOURCE
#include <err.h>
#include <unistd.h>
#include <usrsctp.h>

typedef struct socket *sock_t;
#define NO_SOCKET NULL
#define API(name) user_##name
#define user_accept usrsctp_accept
#define user_bindx usrsctp_bindx
#define user_close usrsctp_close
#define user_connectx usrsctp_connectx
#define user_listen usrsctp_listen
#define user_setsockopt usrsctp_setsockopt
#define user_shutdown usrsctp_shutdown

static sock_t stack_open(int family, int udp_port)
{
	usrsctp_init(udp_port, NULL, NULL);
	sock_t s = usrsctp_socket(family, SOCK_STREAM, IPPROTO_SCTP, NULL, NULL, 0, NULL);
	if (!s)
		err(1, "socket");
	struct sctp_udpencaps udp = {.sue_address.ss_family = family, .sue_port = htons(9899)};
	if (udp_port && usrsctp_setsockopt(s, IPPROTO_SCTP, SCTP_REMOTE_UDP_ENCAPS_PORT, &udp, sizeof udp) < 0)
		err(1, "UDP encapsulation");
	return s;
}

/* The stack dies with the process, so let it end the shutdown first. */
static void stack_finish(void)
{
	for (int tries = 0; usrsctp_finish() != 0 && tries < 200; tries++)
		usleep(10000);
}

static ssize_t user_sendv(sock_t s, const void *m, size_t size, struct sctp_sndinfo *info)
{
	return usrsctp_sendv(s, m, size, NULL, 0, info, sizeof *info, SCTP_SENDV_SNDINFO, 0);
}

static ssize_t user_recvv(sock_t s, void *m, size_t size, struct sctp_rcvinfo *info, int *flags)
{
	return usrsctp_recvv(s, m, size, NULL, &(socklen_t){0}, info, &(socklen_t){sizeof *info}, &(unsigned){0}, flags);
}

#include "sctp_peer.h"
