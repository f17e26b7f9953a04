#include "http/listener.h"

#include "base/machine.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

static void free_addresses(void *addresses) {
    freeaddrinfo(addresses);
}

// A name with both kinds of address is served on IPv4, which every client can reach.
static km_status resolve(km_context *ctx, const km_settings *settings,
                         const struct addrinfo **chosen) {
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV}, *found;
    int failure =
        getaddrinfo(settings->host, km_format(ctx, "%zu", settings->port), &hints, &found);
    if (failure)
        return km_fail(ctx, KM_INVALID_REQUEST, NULL, "Cannot find the host \"%s\": %s.",
                       settings->host, gai_strerror(failure));
    *chosen = km_own(ctx, found, free_addresses, 0);
    for (; found && (*chosen)->ai_family != AF_INET; found = found->ai_next)
        if (found->ai_family == AF_INET)
            *chosen = found;
    return KM_OK;
}

static bool is_loopback(const struct addrinfo *address) {
    if (address->ai_family == AF_INET6)
        return IN6_IS_ADDR_LOOPBACK(&((const struct sockaddr_in6 *)address->ai_addr)->sin6_addr);
    return ntohl(((const struct sockaddr_in *)address->ai_addr)->sin_addr.s_addr) >> 24 ==
           IN_LOOPBACKNET;
}

static void close_socket(void *self) {
    km_listener *listener = self;
    if (listener->socket >= 0)
        close(listener->socket);
}

static km_status bind_to(km_context *ctx, const km_settings *settings,
                         const struct addrinfo *address, km_listener *listener) {
    int descriptor = listener->socket =
        socket(address->ai_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    km_own(ctx, listener, close_socket, 0);
    struct sockaddr_storage bound;
    socklen_t size = sizeof bound;
    char port[NI_MAXSERV];
    if (descriptor < 0 ||
        setsockopt(descriptor, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) ||
        bind(descriptor, address->ai_addr, address->ai_addrlen) || listen(descriptor, SOMAXCONN) ||
        getsockname(descriptor, (struct sockaddr *)&bound, &size) ||
        getnameinfo((struct sockaddr *)&bound, size, NULL, 0, port, sizeof port, NI_NUMERICSERV))
        return km_fail(ctx, KM_UNAVAILABLE, NULL,
                       "Cannot listen on %s, port %zu: %s. Choose another with --host or --port.",
                       settings->host, settings->port, strerror(errno));
    const char *host =
        strchr(settings->host, ':') ? km_format(ctx, "[%s]", settings->host) : settings->host;
    listener->url = km_format(ctx, "%s://%s:%s", settings->tls_cert ? "https" : "http", host, port);
    return KM_OK;
}

static km_status read_certificate(km_context *ctx, const km_settings *settings,
                                  km_listener *listener) {
    if (!settings->tls_cert && !settings->tls_key)
        return KM_OK;
    if (!settings->tls_cert || !settings->tls_key)
        return km_fail(ctx, KM_INVALID_REQUEST, NULL, "TLS needs both --tls-cert and --tls-key.");
    KM_TRY(km_read_file(ctx, settings->tls_cert, &listener->certificate));
    return km_read_file(ctx, settings->tls_key, &listener->private_key);
}

km_status km_listen(km_context *ctx, const km_settings *settings, km_listener **opened) {
    km_listener *listener = *opened = KM_NEW(ctx, km_listener, 1);
    const struct addrinfo *address;
    KM_TRY(km_access_read(ctx, settings, &listener->access));
    KM_TRY(read_certificate(ctx, settings, listener));
    KM_TRY(resolve(ctx, settings, &address));
    if (!is_loopback(address) && !km_access_has_keys(listener->access) &&
        !settings->allow_anonymous)
        return km_fail(ctx, KM_INVALID_REQUEST, NULL,
                       "Other machines could reach %s. Give keys with --api-keys-file or "
                       "KERMACK_API_KEYS, or let anyone in with --allow-anonymous.",
                       settings->host);
    return bind_to(ctx, settings, address, listener);
}
