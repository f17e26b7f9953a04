// The program's commands. A failure is the context's error: KM_INVALID_REQUEST for wrong usage.
#ifndef KERMACK_SERVER_CLI_COMMANDS_H
#define KERMACK_SERVER_CLI_COMMANDS_H

#include "cli/options.h"

typedef enum km_exit {
    KM_EXIT_OK,
    KM_EXIT_SYSTEM,
    KM_EXIT_USAGE,
    KM_EXIT_WRONG_REQUEST,
    KM_EXIT_NO_ANSWER,
    KM_EXIT_OVER_LIMIT,
    KM_EXIT_INTERRUPTED = 130,
} km_exit;

// Returns after SIGTERM or SIGINT, and a drain. Freeing the context stops the threads.
km_status km_serve(km_context *ctx, km_command command, const km_invocation *invocation);

// Reports a computation's own failure itself, and sets `code`.
km_status km_run(km_context *ctx, const km_invocation *invocation, km_exit *code);

const char *km_route_list(km_context *ctx); // "analyze, bifurcation, ..."

#endif
