// Errors as RFC 9457 problem documents.
#ifndef KERMACK_API_PROBLEM_H
#define KERMACK_API_PROBLEM_H

#include "api.h"
#include "result/doc.h"

// The context's error, with `best`, which may be NULL, if the error is of a kind that has one.
km_reply km_problem_with_best(km_context *ctx, const km_doc *best);

void km_write_warnings(km_doc *parent, const km_warning *first);

#endif
