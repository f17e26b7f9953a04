#include "store/resources.h"

#include "store/database.h"

#include <string.h>

const char *km_resource_noun(km_resource kind) {
    return kind == KM_RESOURCE_MODEL ? "model" : "dataset";
}

bool km_is_resource_name(const char *name) {
    size_t length =
        strspn(name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-");
    return length && length <= KM_LONGEST_NAME && !name[length] && *name != '.' && *name != '-';
}

// $1, $2 and $3 are the owner, the kind and the name.
static km_statement about(const km_account *account, km_resource kind, const char *name,
                          const char *sql) {
    return (km_statement){
        sql, {km_sql_text(account->owner), km_sql_text(km_resource_noun(kind)), km_sql_text(name)}};
}

km_status km_resource_put(const km_account *account, km_context *ctx, km_resource kind,
                          const km_listing *entry, km_bytes content, bool *created) {
    km_statement put = about(
        account, kind, entry->name,
        "INSERT INTO kermack_resources "
        "VALUES ($1, $2, $3, substr($4, 1, 200), substr($5, 1, 2000), $6, 1, $7) "
        "ON CONFLICT (owner, kind, name) DO UPDATE SET title = excluded.title, "
        "description = excluded.description, size = excluded.size, content = excluded.content, "
        "revision = kermack_resources.revision + 1 RETURNING revision");
    put.parameters[3] = km_sql_text(entry->title);
    put.parameters[4] = km_sql_text(entry->description);
    put.parameters[5] = km_sql_integer((int64_t)content.size);
    put.parameters[6] = km_sql_bytes(content);
    km_table table;
    KM_TRY(km_database_change(account->store, ctx, KM_DURABLE, &put, 1, &table));
    *created = table.cells[0].integer == 1;
    return KM_OK;
}

km_status km_resource_delete(const km_account *account, km_context *ctx, km_resource kind,
                             const char *name) {
    if (!km_is_resource_name(name))
        return KM_NOT_FOUND;
    km_statement removal = about(account, kind, name,
                                 "DELETE FROM kermack_resources "
                                 "WHERE owner = $1 AND kind = $2 AND name = $3 RETURNING name");
    return km_database_change(account->store, ctx, KM_DURABLE, &removal, 1, NULL);
}

km_status km_resource_fetch(void *self, km_context *ctx, km_resource kind, const char *name,
                            km_bytes *content) {
    const km_account *account = self;
    if (!km_is_resource_name(name))
        return KM_NOT_FOUND;
    km_statement query = about(account, kind, name,
                               "SELECT content FROM kermack_resources "
                               "WHERE owner = $1 AND kind = $2 AND name = $3");
    km_table table;
    KM_TRY(km_database_query(account->store, ctx, query, &table));
    if (!table.count)
        return KM_NOT_FOUND;
    *content = table.cells[0].bytes;
    return KM_OK;
}

km_status km_resource_list(const km_account *account, km_context *ctx, km_resource kind,
                           const char *after, km_listing *entries, size_t *count) {
    km_statement query =
        about(account, kind, after,
              "SELECT name, title, description, size FROM kermack_resources "
              "WHERE owner = $1 AND kind = $2 AND name > $3 ORDER BY name LIMIT $4");
    query.parameters[3] = km_sql_integer((int64_t)*count);
    km_table table;
    KM_TRY(km_database_query(account->store, ctx, query, &table));
    for (size_t i = 0; i < table.count; i++) {
        const km_sql_value *row = table.cells + i * table.columns;
        entries[i] = (km_listing){row[0].bytes.data, row[1].bytes.data, row[2].bytes.data,
                                  (size_t)row[3].integer};
    }
    *count = table.count;
    return KM_OK;
}
