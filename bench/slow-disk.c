// Preloaded into a process, this makes each of its syncs take 50 ms longer.
#include <sys/syscall.h>
#include <unistd.h>

int fsync(int file) {
  usleep(50000);
  return syscall(SYS_fsync, file);
}

int fdatasync(int file) {
  usleep(50000);
  return syscall(SYS_fdatasync, file);
}
