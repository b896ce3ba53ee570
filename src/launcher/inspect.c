/* What a program asks about files. The leader answers for those that it is writing, and holds the locks. */
#include "launcher/preload.h"
#include <dirent.h>
#include <sys/file.h>

#define INSPECT(flags, status, call)                                                                                                       \
  ({                                                                                                                                       \
    Place place;                                                                                                                           \
    path           = Visible(folder, path, &place);                                                                                        \
    const bool met = MeetIfWritten(folder, path, (flags) & (AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW));                                         \
    (int)Share(met, call, status, sizeof(*(status)));                                                                                      \
  })

HOOK64(int, fstatat, (int folder, const char *path, struct stat *status, int flags),
       INSPECT(flags, status, STAT(folder, path, status, flags)));
HOOK64(int, stat, (const char *path, struct stat *status), Hook_fstatat(AT_FDCWD, path, status, 0));
HOOK64(int, lstat, (const char *path, struct stat *status), Hook_fstatat(AT_FDCWD, path, status, AT_SYMLINK_NOFOLLOW));
HOOK64(int, fstat, (int file, struct stat *status), Hook_fstatat(file == AT_FDCWD ? -1 : file, "", status, AT_EMPTY_PATH));
HOOK(int, statx, (int folder, const char *path, int flags, unsigned mask, struct statx *status),
     INSPECT(flags, status, REAL(statx)(folder, path, flags, mask, status)));

/* The names in programs that were built before glibc 2.33 */
HOOK64(int, __xstat, (int version, const char *path, struct stat *status), Hook_stat(path, status));
HOOK64(int, __lxstat, (int version, const char *path, struct stat *status), Hook_lstat(path, status));
HOOK64(int, __fxstat, (int version, int file, struct stat *status), Hook_fstat(file, status));
HOOK64(int, __fxstatat, (int version, int folder, const char *path, struct stat *status, int flags),
       Hook_fstatat(folder, path, status, flags));

HOOK(int, access, (const char *path, int mode), REAL(access)(VISIBLE(AT_FDCWD, path), mode));
HOOK(int, faccessat, (int folder, const char *path, int mode, int flags), REAL(faccessat)(folder, VISIBLE(folder, path), mode, flags));
HOOK(int, chdir, (const char *path), REAL(chdir)(VISIBLE(AT_FDCWD, path)));
HOOK(DIR *, opendir, (const char *path), REAL(opendir)(VISIBLE(AT_FDCWD, path)));

#define LOCK(range, call)                                                                                                                  \
  ({                                                                                                                                       \
    const bool own = !Locate(file, "", &(Place){0}), met = !own && Begin("lock a file", NULL, NULL);                                       \
    (int)Share(met, own || !job.scratch ? (call) : 0, range, sizeof(struct flock));                                                        \
  })

#define ASKS(command) ((command) == F_GETLK || (command) == F_OFD_GETLK)
#define SETS(command) ((command) == F_SETLK || (command) == F_SETLKW || (command) == F_OFD_SETLK || (command) == F_OFD_SETLKW)
HOOK64(int, fcntl, (int file, int command, void *argument),
       ASKS(command) || SETS(command) ? LOCK(ASKS(command) ? argument : NULL, REAL(fcntl)(file, command, argument))
                                      : REAL(fcntl)(file, command, argument));
HOOK64(int, lockf, (int file, int command, off_t length), LOCK(NULL, REAL(lockf)(file, command, length)));
HOOK(int, flock, (int file, int operation), LOCK(NULL, REAL(flock)(file, operation)));
