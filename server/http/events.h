// Server-sent events. A stream with nothing to send is suspended, and one thread looks for news
// of all such streams' jobs.
#ifndef KERMACK_SERVER_HTTP_EVENTS_H
#define KERMACK_SERVER_HTTP_EVENTS_H

#include "http/server.h"

km_status km_streams_start(km_context *ctx, km_server *server);

#endif
