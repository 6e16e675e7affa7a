/*
 * Echoes one association under SCTP-AUTH.
 *
 *   -l ADDR  the local address    -p PORT  both sides' port
 *   -r ADDR  dial, rather than listen
 *   -C TYPE  require AUTH of a chunk type (repeats)
 *   -H ID    accept an HMAC, most preferred first (repeats)
 *   -x TEXT  obey a command before the handshake (repeats)
 *
 * A message that is a command is obeyed, and then echoed:
 * "set ID SECRET", "use ID" or "delete ID".
 */
#include "auth_stack.h"

static void obey(const char *text)
{
	int id;
	char secret[65];
	if (sscanf(text, "set %d %64s", &id, secret) == 2)
		set_key(id, secret, strlen(secret));
	else if (sscanf(text, "use %d", &id) == 1)
		on_key(SCTP_AUTH_ACTIVE_KEY, id);
	else if (sscanf(text, "delete %d", &id) == 1)
		on_key(SCTP_AUTH_DELETE_KEY, id);
}

int main(int argc, char **argv)
{
	const char *local = "", *remote = NULL;
	int port = 0;
	struct sctp_hmacalgo *hmacs = calloc(1, sizeof *hmacs + argc * sizeof(uint16_t));
	open_socket();
	for (int c; (c = getopt(argc, argv, "l:p:r:C:H:x:")) != -1;) {
		switch (c) {
		case 'l': local = optarg; break;
		case 'p': port = atoi(optarg); break;
		case 'r': remote = optarg; break;
		case 'C': require_auth(atoi(optarg)); break;
		case 'H': hmacs->shmac_idents[hmacs->shmac_number_of_idents++] = atoi(optarg); break;
		case 'x': obey(optarg); break;
		default: return 2;
		}
	}
	if (hmacs->shmac_number_of_idents)
		set_option(SCTP_HMAC_IDENT, hmacs, sizeof *hmacs + hmacs->shmac_number_of_idents * sizeof(uint16_t));
	associate(local, port, remote);

	static char m[1 << 16];
	struct sctp_sndinfo answer;
	for (size_t size; (size = receive_message(m, sizeof m - 1, &answer));) {
		m[size] = 0;
		obey(m);
		if (!send_message(m, size, answer))
			err(1, "send");
	}
	close_socket();
	return 0;
}
