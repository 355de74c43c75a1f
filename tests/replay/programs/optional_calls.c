// System calls that a kernel or a container may lack. `optional_calls NAME` makes one kind, and prints what
// the kernel gave it. It exits with 77 if the host has no such call.
#define _GNU_SOURCE
#include <assert.h>
#include <elf.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/keyctl.h>
#include <linux/landlock.h>
#include <mqueue.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/timex.h>
#include <sys/uio.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <unistd.h>

#include "runtime/syscalls/numbers.h"

static void need(bool present) {
  if (!present) _exit(77);
}

static void* receive(void* queue) {
  pid_t sender = 0;
  unsigned priority = 0;
  assert(mq_receive(*(mqd_t*)queue, (char*)&sender, sizeof sender, &priority) == sizeof sender);
  assert(sender == getpid() && priority == 3);
  return NULL;
}

static void message_queue(void) {
  const pid_t self = getpid();
  char name[40];
  snprintf(name, sizeof name, "/retread-test-%d", self);
  const struct mq_attr wanted = {.mq_maxmsg = 2, .mq_msgsize = sizeof self};
  mqd_t queue = mq_open(name, O_RDWR | O_CREAT | O_EXCL, 0600, &wanted);
  need(queue != -1);
  assert(mq_unlink(name) == 0);
  pthread_t receiver;
  assert(pthread_create(&receiver, NULL, receive, &queue) == 0);
  assert(mq_send(queue, (const char*)&self, sizeof self, 3) == 0);
  assert(pthread_join(receiver, NULL) == 0);
  struct mq_attr found = {0};
  assert(mq_getattr(queue, &found) == 0 && found.mq_maxmsg == 2);
}

static void clock_state(void) {
  struct timex state = {0};
  need(syscall(SYS_adjtimex, &state) >= 0);
  assert(state.time.tv_sec > 0);
  printf("%ld\n", state.time.tv_usec);
  state = (struct timex){0};
  need(adjtimex(&state) >= 0);
  assert(state.time.tv_sec > 0);
}

static void file_handle(void) {
  const int file = fileno(tmpfile());
  struct file_handle* handle = calloc(1, sizeof *handle + MAX_HANDLE_SZ);
  int mount = -1;
  need(name_to_handle_at(file, "", handle, &mount, AT_EMPTY_PATH) == -1 && errno == EOVERFLOW);
  assert(handle->handle_bytes > 0);
  assert(name_to_handle_at(file, "", handle, &mount, AT_EMPTY_PATH) == 0 && mount >= 0);
  for (unsigned index = 0; index < handle->handle_bytes; ++index) printf("%02x", handle->f_handle[index]);
  printf(" %d\n", open_by_handle_at(file, handle, O_RDONLY));
  free(handle);
}

static void page_placement(void) {
  int node = -1;
  void* page = &node;
  need(syscall(SYS_move_pages, 0, 1, &page, NULL, &node, 0) == 0);
  assert(node >= 0);
  const unsigned long nodes = 1UL << (unsigned)node;
  printf("%ld\n", syscall(SYS_migrate_pages, 0, 8 * sizeof nodes, &nodes, &nodes));
}

static void own_memory(void) {
  char text[] = "scattered";
  char head[4] = "";
  char tail[sizeof text - sizeof head] = "";
  const struct iovec from = {text, sizeof text};
  const struct iovec to[] = {{head, sizeof head}, {tail, sizeof tail}};
  need(process_vm_readv(getpid(), to, 2, &from, 1, 0) == sizeof text);
  assert(memcmp(head, "scat", sizeof head) == 0 && strcmp(tail, "tered") == 0);
}

static void* open_files(void* unused) {
  assert(open("/dev/null", O_RDONLY) >= 0);
  assert(open("/dev/zero", O_RDONLY) == -1 && errno == EACCES);
  return unused;
}

static void landlock(void) {
  const struct landlock_ruleset_attr handled = {.handled_access_fs = LANDLOCK_ACCESS_FS_READ_FILE |
                                                                     LANDLOCK_ACCESS_FS_WRITE_FILE |
                                                                     LANDLOCK_ACCESS_FS_MAKE_REG};
  const long rules = syscall(SYS_landlock_create_ruleset, &handled, sizeof handled, 0);
  need(rules >= 0);
  const struct landlock_path_beneath_attr rule = {LANDLOCK_ACCESS_FS_READ_FILE, open("/dev/null", O_PATH)};
  assert(syscall(SYS_landlock_add_rule, rules, LANDLOCK_RULE_PATH_BENEATH, &rule, 0) == 0);
  assert(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && syscall(SYS_landlock_restrict_self, rules, 0) == 0);
  pthread_t thread;
  assert(pthread_create(&thread, NULL, open_files, NULL) == 0 && pthread_join(thread, NULL) == 0);
}

static void newer_file_calls(void) {
  const int file = fileno(tmpfile());
  need(syscall(SYS_fchmodat2, file, "", 0640, AT_EMPTY_PATH) == 0);
  unsigned long range[2] = {0};
  unsigned long pages[5] = {~0UL};
  assert(write(file, "x", 1) == 1);
  need(syscall(SYS_cachestat, file, range, pages, 0) == 0);
  assert(pages[0] <= 1);
}

static void attributes_at(void) {
  const int file = fileno(tmpfile());
  char text[8] = "value";
  struct {
    char* value;
    unsigned size, flags;
  } arguments = {text, sizeof text, 0};
  need(syscall(SYS_setxattrat, file, "", AT_EMPTY_PATH, "user.a", &arguments, sizeof arguments) == 0);
  text[0] = 0;
  assert(syscall(SYS_getxattrat, file, "", AT_EMPTY_PATH, "user.a", &arguments, sizeof arguments) ==
         sizeof text);
  char names[256] = "";
  assert(syscall(SYS_listxattrat, file, "", AT_EMPTY_PATH, names, sizeof names) > 0);
  assert(strcmp(text, "value") == 0 && memmem(names, sizeof names, "user.a", 6) != NULL);
}

static void mount_list(void) {
  unsigned long request[3] = {sizeof request, ~0UL, 0};
  unsigned long mounts[4] = {0};
  need(syscall(SYS_listmount, request, mounts, 4, 0) > 0);
  request[1] = mounts[0];
  request[2] = 1;
  unsigned status[256] = {0};
  need(syscall(SYS_statmount, request, status, sizeof status, 0) == 0);
  assert(mounts[0] != 0 && status[0] >= 512);
}

static void auxiliary_vector(void) {
  const int get_auxv = 0x41555856;
  unsigned long vector[4] = {0};
  need(prctl(get_auxv, vector, sizeof vector, 0, 0) > 0);
  assert(vector[0] != 0 && vector[2] != 0);
}

// As a crash reporter does.
static void traced_child(void) {
  static const long word = 0x1234;
  const pid_t child = fork();
  if (child == 0) _exit(ptrace(PTRACE_TRACEME, 0, 0, 0) == 0 ? raise(SIGSTOP) : 1);
  int status = 0;
  assert(waitpid(child, &status, 0) == child);
  need(WIFSTOPPED(status));
  struct user_regs_struct registers = {0};
  struct iovec set = {&registers, 2 * sizeof registers};
  assert(ptrace(PTRACE_GETREGSET, child, NT_PRSTATUS, &set) == 0 && set.iov_len == sizeof registers);
  assert(registers.rip != 0 && ptrace(PTRACE_PEEKDATA, child, &word, 0) == word);
  assert(ptrace(PTRACE_DETACH, child, 0, 0) == 0 && wait(&status) == child && status == 0);
}

static void key_ring(void) {
  char text[200] = "";
  const long ring = syscall(SYS_keyctl, KEYCTL_GET_KEYRING_ID, KEY_SPEC_THREAD_KEYRING, 1);
  need(ring > 0);
  assert(syscall(SYS_keyctl, KEYCTL_DESCRIBE, ring, text, sizeof text) > 0 &&
         strstr(text, "keyring;") == text);
}

int main(int argc, char** argv) {
  const struct {
    const char* name;
    void (*run)(void);
  } kinds[] = {
      {"message_queue", message_queue},       {"clock_state", clock_state},     {"file_handle", file_handle},
      {"page_placement", page_placement},     {"own_memory", own_memory},       {"landlock", landlock},
      {"newer_file_calls", newer_file_calls}, {"attributes_at", attributes_at}, {"mount_list", mount_list},
      {"auxiliary_vector", auxiliary_vector}, {"traced_child", traced_child},   {"key_ring", key_ring}};
  for (size_t index = 0; argc == 2 && index < sizeof kinds / sizeof *kinds; ++index) {
    if (strcmp(kinds[index].name, argv[1]) != 0) continue;
    kinds[index].run();
    printf("process %d is done\n", getpid());
    return 0;
  }
  return 2;
}
