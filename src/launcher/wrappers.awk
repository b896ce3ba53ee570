# From the preprocessed mpi.h, writes a wrapper for each MPI function that puts the copy's communicator in place of MPI_COMM_WORLD.
# Attributes stay on the real one: it alone has the predefined ones, and PETSc compares the handle that their callbacks get.
BEGIN {
  RS = ";"
  by_hand = "^MPI_(Init|Init_thread|Initialized|Finalize|Finalized|Abort|File_open|File_close|File_delete)$"
  print "#include \"launcher/preload.h\""
}

function emit(symbol, parameters, arguments) {
  printf "static int Wrap_%s(%s) { return UNSEEN(REAL_AS(%s, Wrap_%s)(%s)); }\n", symbol, parameters, symbol, symbol, arguments
  printf "REPLACE(%s, Wrap_%s);\n", symbol, symbol
}

{
  gsub(/[ \t\n]+/, " ")
  if ($0 ~ /typedef/ || !match($0, /(^| )int MPI_[A-Z][a-z0-9_]* ?\([^()]*\)/)) next
  name = list = substr($0, RSTART, RLENGTH)
  gsub(/^ ?int | ?\(.*/, "", name)
  gsub(/^[^(]*\( ?| ?\)$/, "", list)
  if (name ~ by_hand || name ~ /^MPI_T_|_c2f|_toint/ || list ~ /\.\.\./ || list == "void" || seen[name]++) next
  count = split(list, declared, / ?, ?/)
  parameters = arguments = ""
  for (k = 1; k <= count; k++) {
    type = declared[k]
    brackets = match(type, / ?\[.*/) ? substr(type, RSTART) : ""
    sub(/ ?\[.*/, "", type)
    if (type !~ /^(const )?[A-Za-z0-9_]+$/) sub(/ ?[A-Za-z0-9_]+$/, "", type)
    translated = type == "MPI_Comm" && !brackets && name !~ /[Aa]ttr/
    parameters = parameters (k > 1 ? ", " : "") type " a" k brackets
    arguments = arguments (k > 1 ? ", " : "") (translated ? "WithinCopy(a" k ")" : "a" k)
  }
  emit(name, parameters, arguments)
  emit("P" name, parameters, arguments)
}

END {
  if (!seen["MPI_Comm_rank"] || !seen["MPI_Allreduce"]) {
    print "paradiag: cannot read the functions of this mpi.h" > "/dev/stderr"
    exit 1
  }
}
