// Simulates storage that is slow to seek but serves many reads at once, as a disk array or a
// network volume does. Preloaded into PostgreSQL, it makes each read of one page wait 2 ms unless
// it follows on from the last read of that file.
#define _GNU_SOURCE
#include <sys/syscall.h>
#include <unistd.h>

enum { PAGE_BYTES = 8192, SEEK_MICROSECONDS = 2000, MOST_FILES = 4096 };

static off_t next_offset[MOST_FILES];

ssize_t pread(int file, void *buffer, size_t bytes, off_t offset) {
  if (bytes == PAGE_BYTES && file >= 0 && file < MOST_FILES) {
    if (offset != next_offset[file]) usleep(SEEK_MICROSECONDS);
    next_offset[file] = offset + PAGE_BYTES;
  }
  return syscall(SYS_pread64, file, buffer, bytes, offset);
}

ssize_t pread64(int file, void *buffer, size_t bytes, off64_t offset) {
  return pread(file, buffer, bytes, offset);
}
