/* Finds symbols even in libraries that an interpreter has loaded privately. */
#include "launcher/preload.h"
#include <link.h>

typedef struct {
  const char *symbol;
  Definitions found;
} Search;

static int SearchObject(struct dl_phdr_info *object, __attribute__((unused)) size_t size, void *context)
{
  Search      *search  = context;
  Definitions *found   = &search->found;
  void        *handle  = dlopen(object->dlpi_name[0] ? object->dlpi_name : NULL, RTLD_LAZY | RTLD_NOLOAD);
  void        *address = handle ? dlsym(handle, search->symbol) : NULL;
  Dl_info      theirs, ours;

  if (address && dladdr(address, &theirs) && dladdr(&job, &ours) && theirs.dli_fbase != ours.dli_fbase && address != found->address[0]) {
    found->address[found->count] = address;
    found->file[found->count++]  = theirs.dli_fname;
  }
  if (handle) dlclose(handle);
  return found->count == 2;
}

Definitions FindDefinitions(const char *symbol)
{
  Search search = {.symbol = symbol};

  dl_iterate_phdr(SearchObject, &search);
  return search.found;
}
