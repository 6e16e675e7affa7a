/* auth_peer.c on the kernel's SCTP, under a name of its own. Link with -lsctp. */
#include "auth_peer.c"
