// The socket, certificate and keys: all that can be wrong in a server's settings.
#ifndef KERMACK_SERVER_HTTP_LISTENER_H
#define KERMACK_SERVER_HTTP_LISTENER_H

#include "http/access.h"

typedef struct km_listener {
    int socket; // closed with the context, unless its new owner sets it to -1
    const char *url;
    km_bytes certificate, private_key; // empty without TLS
    const km_access *access;
} km_listener;

// Refuses an address beyond loopback unless there are keys, or anonymous use is allowed.
km_status km_listen(km_context *ctx, const km_settings *settings, km_listener **opened);

#endif
