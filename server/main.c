#include "api.h"
#include "cli/commands.h"

#include <string.h>

typedef struct command {
    const char *name, *operands, *summary;
    km_command id;
} command;

static const command commands[] = {
    {"serve", "", "Serve the API and the workbench, and run jobs", KM_SERVE},
    {"worker", "", "Run jobs from a shared store", KM_WORKER},
    {"run", " ROUTE [FILE]", "Compute one JSON request, from a file or standard input", KM_RUN},
};

typedef struct program {
    char **arguments;
    km_exit code;
} program;

static void print_overview(FILE *out) {
    fputs("Kermack simulates, analyses, fits and controls epidemic models.\n\n"
          "Usage: kermack COMMAND [OPTION...]\n\nCommands:\n",
          out);
    for (size_t i = 0; i < KM_COUNT(commands); i++)
        fprintf(out, "  %-8s %s\n", commands[i].name, commands[i].summary);
    fputs("\nOptions:\n  -h, --help     Show this, or after a command its options\n"
          "  -V, --version  Show the version\n",
          out);
}

static void print_help(km_context *ctx, const command *chosen) {
    printf("Usage: kermack %s [OPTION...]%s\n%s.\n\nOptions:\n", chosen->name, chosen->operands,
           chosen->summary);
    km_options_describe(stdout, chosen->id);
    if (chosen->id != KM_RUN) {
        puts("\nEach option is also a variable: --data-dir is KERMACK_DATA_DIR.");
        return;
    }
    printf("\nRoutes: %s\n\n"
           "Exit status: 0 success, 1 system error, 2 wrong usage, 3 wrong request,\n"
           "4 no answer, 5 over a limit, 130 interrupted.\n\n"
           "Example:\n  echo '{\"model\": \"sir\", \"time\": {\"end\": 100}}' | kermack run "
           "simulate -o sir.svg\n",
           km_route_list(ctx));
}

static bool has_flag(char **arguments, const char *brief, const char *full) {
    for (; *arguments && strcmp(*arguments, "--") != 0; arguments++)
        if (strcmp(*arguments, brief) == 0 || strcmp(*arguments, full) == 0)
            return true;
    return false;
}

static const command *find_command(const char *name) {
    for (size_t i = 0; name && i < KM_COUNT(commands); i++)
        if (strcmp(commands[i].name, name) == 0)
            return &commands[i];
    return NULL;
}

static km_status obey(km_context *ctx, program *self) {
    const command *chosen = find_command(self->arguments[0]);
    if (!chosen)
        return km_fail(ctx, KM_INVALID_REQUEST, NULL,
                       "There is no command \"%s\". The commands are serve, worker and run.",
                       self->arguments[0]);
    // Threads read the settings until the context ends.
    km_invocation *invocation = KM_NEW(ctx, km_invocation, 1);
    KM_TRY(km_options_read(ctx, chosen->id, self->arguments + 1, invocation));
    km_api_start();
    return chosen->id == KM_RUN ? km_run(ctx, invocation, &self->code)
                                : km_serve(ctx, chosen->id, invocation);
}

static km_status start(km_context *ctx, void *argument) {
    program *self = argument;
    char **arguments = self->arguments;
    bool help_command = strcmp(arguments[0], "help") == 0;
    const command *topic = find_command(arguments[help_command]);
    if (has_flag(arguments, "-V", "--version"))
        puts("kermack " KM_VERSION);
    else if (!help_command && !has_flag(arguments, "-h", "--help"))
        return obey(ctx, self);
    else if (topic)
        print_help(ctx, topic);
    else
        print_overview(stdout);
    return KM_OK;
}

int main(int argc, char **argv) {
    if (argc < 2) {
        print_overview(stderr);
        return KM_EXIT_USAGE;
    }
    program self = {argv + 1};
    km_context *ctx = km_context_new(NULL);
    if (!ctx)
        return KM_EXIT_SYSTEM;
    km_status status = km_guard(ctx, start, &self);
    if (status != KM_OK) {
        fprintf(stderr, "kermack: %s\n", km_context_error(ctx)->detail);
        self.code = status == KM_INVALID_REQUEST ? KM_EXIT_USAGE : KM_EXIT_SYSTEM;
    }
    km_context_free(ctx);
    return self.code;
}
