// libmicrohttpd's callbacks, which take a request through its stages. `self` is a km_server.
#ifndef KERMACK_SERVER_HTTP_CONNECTION_H
#define KERMACK_SERVER_HTTP_CONNECTION_H

#include <microhttpd.h>

void km_on_connection(void *self, struct MHD_Connection *connection, void **client,
                      enum MHD_ConnectionNotificationCode change);
enum MHD_Result km_on_request(void *self, struct MHD_Connection *connection, const char *path,
                              const char *method, const char *version, const char *upload,
                              size_t *upload_size, void **state);
void km_on_completed(void *self, struct MHD_Connection *connection, void **state,
                     enum MHD_RequestTerminationCode how);
size_t km_on_escaped(void *self, struct MHD_Connection *connection, char *text);

#endif
