/* Has the kernel keep a follower, and every process that it starts, from changing files outside its scratch folders. */
#include "launcher/preload.h"
#include <link.h>
#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>

/* From linux/landlock.h and the table of system calls, which are the same on all processors, but missing from older headers */
#define CREATE_RULESET       444
#define ADD_RULE             445
#define RESTRICT_SELF        446
#define WRITE_FILE           0x2
#define ALL_CHANGES(version) (0x1ff2 | ((version) > 1) << 13 | ((version) > 2) << 14) /* version 2 adds moving, and 3 truncating */
#define NEWER_CALLS          452, 463, 466,                                           /* fchmodat2, setxattrat, removexattrat */
#if defined(SYS_chmod)
  #define OLDER_CALLS SYS_chmod, SYS_chown, SYS_lchown, SYS_utime, SYS_utimes, SYS_futimesat,
#else
  #define OLDER_CALLS
#endif

extern const ElfW(Ehdr) __ehdr_start;

/* Landlock leaves modes, owners, times and attributes alone. Calls that set them succeed, and do nothing. */
static bool IgnoreMetadata(bool truncation)
{
  const unsigned     calls[] = {SYS_fchmod,      SYS_fchmodat,     SYS_fchown,       SYS_fchownat,
                                SYS_utimensat,   SYS_setxattr,     SYS_lsetxattr,    SYS_fsetxattr,
                                SYS_removexattr, SYS_lremovexattr, SYS_fremovexattr, OLDER_CALLS NEWER_CALLS SYS_truncate};
  const unsigned     count   = LENGTH(calls) - !truncation;
  const unsigned     machine = __ehdr_start.e_machine | __AUDIT_ARCH_64BIT | (BYTE_ORDER == LITTLE_ENDIAN ? __AUDIT_ARCH_LE : 0);
  struct sock_filter filter[LENGTH(calls) + 5] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, arch)),
                                                  BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, machine, 0, count + 1),
                                                  BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr))};

  for (unsigned k = 0; k < count; k++) filter[3 + k] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, calls[k], count - k, 0);
  filter[3 + count] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
  filter[4 + count] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO);
  return !REAL(syscall)(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_SPEC_ALLOW, &(struct sock_fprog){count + 5, filter});
}

static void Allow(long rules, const char *folder, uint64_t rights)
{
  const struct {
    uint64_t rights;
    int      folder;
  } rule = {rights, REAL(open)(folder, O_PATH | O_CLOEXEC)};

  REAL(syscall)(ADD_RULE, rules, 1, &rule, 0); /* fails for a folder that does not exist */
}

void RaiseGuard(char *writable, bool warns)
{
  const long     version = REAL(syscall)(CREATE_RULESET, NULL, 0, 1);
  const uint64_t changes = ALL_CHANGES(version);
  /* A guarded process may not read the memory of another, so each MPI is told to copy through shared memory. */
  static char *const settings[] = {"OMPI_MCA_btl_vader_single_copy_mechanism=none",
                                   "OMPI_MCA_smsc=^cma",
                                   "UCX_TLS=^cma",
                                   "UCX_POSIX_USE_PROC_LINK=n",
                                   "MPIR_CVAR_CH4_CMA_ENABLE=0",
                                   "FI_SHM_DISABLE_CMA=1"};

  if (version < 1 && warns)
    dprintf(REAL_STDERR, "paradiag-run: warning: this kernel has no Landlock, so every copy makes the changes to files that bypass libc\n");
  for (size_t k = 0; version > 0 && k < LENGTH(settings); k++)
    if (!getenv(strndupa(settings[k], strcspn(settings[k], "=")))) putenv(settings[k]);
  if (version < 1 || !job.scratch) return;
  const long rules = REAL(syscall)(CREATE_RULESET, &changes, sizeof(changes), 0);

  while (writable) Allow(rules, strsep(&writable, ":"), changes);
  Allow(rules, "/dev", WRITE_FILE);
  if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) || REAL(syscall)(RESTRICT_SELF, rules, 0) || !IgnoreMetadata(version < 3))
    Fail("cannot guard the files: %s", strerror(errno));
}
