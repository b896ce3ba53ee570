# From the preprocessed mpi.h, writes two wrappers for each MPI function. PMPI_X puts the copy's communicators in place of the predefined
# ones, unless it is written by hand. MPI_X calls PMPI_X, through a profiler if one has been loaded.
BEGIN {
  RS = ";"
  by_hand = "^MPI_(Init(_thread|ialized)?|Finalized?|Query_thread|Abort|File_(open|close|delete)|Comm_(create_keyval|get_attr|set_errhandler)|" \
            "Keyval_create|Attr_get)$"
  print "#include \"launcher/preload.h\""
  print "static void *Base(void *f) { Dl_info info; return dladdr(f, &info) ? info.dli_fbase : NULL; }"
  print "static void Next(void **next, const char *name) { if (*next) return; void *f = dlsym(RTLD_NEXT, name + 1);"
  print "  *next = Base(f) == Base(dlsym(RTLD_NEXT, name)) ? dlsym(RTLD_DEFAULT, name) : f; }"
}

{
  gsub(/[ \t\n]+/, " ")
  if ($0 ~ /typedef/ || !match($0, /(^| )int MPI_[A-Z][a-z0-9_]* ?\([^()]*\)/)) next
  name = list = substr($0, RSTART, RLENGTH)
  gsub(/^ ?int | ?\(.*/, "", name)
  gsub(/^[^(]*\( ?| ?\)$/, "", list)
  if (name ~ /^MPI_T_|_c2f|_toint/ || list ~ /\.\.\./ || seen[name]++) next
  count = list == "void" ? 0 : split(list, declared, / ?, ?/)
  parameters = count ? "" : "void"
  given = translated = ""
  for (k = 1; k <= count; k++) {
    type = declared[k]
    brackets = match(type, / ?\[.*/) ? substr(type, RSTART) : ""
    sub(/ ?\[.*/, "", type)
    if (type !~ /^(const )?[A-Za-z0-9_]+$/) sub(/ ?[A-Za-z0-9_]+$/, "", type)
    comma = k > 1 ? ", " : ""
    parameters = parameters comma type " a" k brackets
    given = given comma "a" k
    translated = translated comma (type == "MPI_Comm" && !brackets ? "WithinCopy(a" k ")" : "a" k)
  }
  printf "static __typeof__(int(%s)) *next_%s;\n", parameters, name
  printf "HOOK(int, %s, (%s), Next((void **)&next_%s, \"P%s\"), next_%s(%s));\n", name, parameters, name, name, name, given
  if (name !~ by_hand) printf "HOOK(int, P%s, (%s), UNSEEN(REAL(P%s)(%s)));\n", name, parameters, name, translated
}

END {
  if (!seen["MPI_Comm_rank"] || !seen["MPI_Allreduce"]) {
    print "paradiag: cannot read the functions of this mpi.h" > "/dev/stderr"
    exit 1
  }
}
