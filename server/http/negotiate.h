// Reads headers that are lists, such as Accept, Accept-Encoding and Prefer.
#ifndef KERMACK_SERVER_HTTP_NEGOTIATE_H
#define KERMACK_SERVER_HTTP_NEGOTIATE_H

#include "api.h"

// The weight that a list gives to `name`, by its most specific item, or 0. `list` may be NULL.
double km_quality(const char *list, const char *name);

// Each returns false if there is no such format. Where the client likes several as well, JSON wins.
bool km_format_named(const char *name, km_reply_format *format);
bool km_format_accepted(const char *accept, km_reply_format *format);

#endif
