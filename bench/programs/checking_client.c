// checking_client memcached|redis|http|mariadb PORT SECONDS [KEYS]
// Keeps eight connections busy and checks every reply, until the time is up or SIGTERM comes. Prints the
// requests a second and the longest wait for a reply in milliseconds, or exits with 1 at the first wrong or
// lost one. Over HTTP it expects "served\n". Otherwise each connection has KEYS counters, with 1000 bytes
// beside each.
#define _GNU_SOURCE  // NOLINT(*-reserved-identifier)
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { connection_count = 8, padding = 1000 };

struct Connection {
  pthread_t thread;
  int number;
  FILE* input;
  long requests;
  double longest_wait;
  long* counts;
  char text[4096];
};

static const char* protocol;
static int port;
static long key_count;
static _Atomic int stops;
static pthread_barrier_t loaded;

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static void require(int condition, const struct Connection* self, const char* what) {
  if (condition) return;
  fprintf(stderr, "request %ld of connection %d: %s: %.80s\n", self->requests, self->number, what,
          self->text);
  _exit(1);
}

static void send_text(struct Connection* self, int size) {
  require(send(fileno(self->input), self->text, size, MSG_NOSIGNAL) == size, self, "cannot send");
}

static const char* read_line(struct Connection* self) {
  require(fgets(self->text, sizeof self->text, self->input) != NULL, self, "no reply");
  return self->text;
}

static void require_count(struct Connection* self, const char* text, long count) {
  require(strtol(text, NULL, 10) == count, self, "a wrong count");
}

// The key's value is its count, so reading it checks every earlier write.
static void use_memcached(struct Connection* self, long key, long count) {
  if (count != 0) {
    send_text(self, sprintf(self->text, "get %d:%ld\r\n", self->number, key));
    require(strncmp(read_line(self), "VALUE", 5) == 0, self, "a lost value");
    require_count(self, read_line(self), count);
    read_line(self);
  }
  send_text(self, sprintf(self->text, "set %d:%ld 0 0 %d\r\n%-*ld\r\n", self->number, key, padding, padding,
                          count + 1));
  require(strcmp(read_line(self), "STORED\r\n") == 0, self, "not stored");
}

static void use_redis(struct Connection* self, long key, long count) {
  send_text(self, sprintf(self->text, "set %d:%ld %0*ld get\r\n", self->number, key, padding, count + 1));
  if (strcmp(read_line(self), "$-1\r\n") != 0 || count != 0) require_count(self, read_line(self), count);
}

static void use_http(struct Connection* self) {
  send_text(self, sprintf(self->text, "GET /page HTTP/1.1\r\nHost: localhost\r\n\r\n"));
  require(strncmp(read_line(self), "HTTP/1.1 200", 12) == 0, self, "a wrong status");
  while (strcmp(read_line(self), "\r\n") != 0) continue;
  require(strcmp(read_line(self), "served\n") == 0, self, "a wrong page");
}

static const unsigned char* read_packet(struct Connection* self) {
  unsigned header = 0;
  require(fread(&header, sizeof header, 1, self->input) == 1 && (header & 0xffffffU) < sizeof self->text &&
              fread(self->text, header & 0xffffffU, 1, self->input) == 1,
          self, "no reply");
  require(self->text[0] != '\xff', self, "an error");
  return (const unsigned char*)self->text;
}

// Its contents begin at the fifth byte of the text.
static const unsigned char* exchange_packet(struct Connection* self, unsigned size, unsigned sequence) {
  const unsigned header = size | sequence << 24U;
  memcpy(self->text, &header, sizeof header);
  send_text(self, (int)(sizeof header + size));
  return read_packet(self);
}

static void greet_mariadb(struct Connection* self) {
  read_packet(self);
  enum { name_at = 4 + 32, protocol_41_with_passwords = 0x82 };
  memset(self->text, 0, sizeof self->text);
  self->text[5] = (char)protocol_41_with_passwords;
  self->text[12] = 8;  // latin1
  memcpy(self->text + name_at, "root", 4);
  exchange_packet(self, name_at + 6 - 4, 1);
}

static void use_mariadb(struct Connection* self, long key, long count) {
  const int size = sprintf(self->text + 4,
                           "\3insert into d.t values (%ld, last_insert_id(1), repeat('x', %d)) on duplicate "
                           "key update n = last_insert_id(n + 1)",
                           key * connection_count + self->number, padding);
  // After the count of rows comes that id, in one byte or with its length in front.
  const unsigned char* id = exchange_packet(self, size, 0) + 2;
  const long value = id[0] < 0xfb ? id[0] : id[1] | id[2] << 8U | (id[0] == 0xfd ? id[3] << 16U : 0);
  require(value == count + 1, self, "a wrong count");
}

static void use(struct Connection* self, long key) {
  const long count = self->counts[key]++;
  if (strcmp(protocol, "memcached") == 0) return use_memcached(self, key, count);
  if (strcmp(protocol, "redis") == 0) return use_redis(self, key, count);
  if (strcmp(protocol, "mariadb") == 0) return use_mariadb(self, key, count);
  use_http(self);
}

static void* work(void* argument) {
  struct Connection* self = argument;
  const struct sockaddr_in address = {
      .sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
  const struct timeval patience = {60, 0};
  const int descriptor = socket(AF_INET, SOCK_STREAM, 0);
  setsockopt(descriptor, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
  require(connect(descriptor, (const struct sockaddr*)&address, sizeof address) == 0, self, "cannot connect");
  self->input = fdopen(descriptor, "r");
  self->counts = calloc(key_count, sizeof *self->counts);
  if (strcmp(protocol, "mariadb") == 0) greet_mariadb(self);
  for (long key = 0; key < key_count; ++key) use(self, key);
  pthread_barrier_wait(&loaded);
  for (unsigned random = self->number; !stops; ++self->requests) {
    const double began = now();
    use(self, rand_r(&random) % key_count);
    if (now() - began > self->longest_wait) self->longest_wait = now() - began;
  }
  return NULL;
}

int main(int argc, char** argv) {
  if (argc < 4) return 2;
  protocol = argv[1];
  port = atoi(argv[2]);
  key_count = argc > 4 ? atol(argv[4]) : 100;
  sigset_t ending;
  sigemptyset(&ending);
  sigaddset(&ending, SIGTERM);
  sigprocmask(SIG_BLOCK, &ending, NULL);
  pthread_barrier_init(&loaded, NULL, connection_count + 1);
  static struct Connection connections[connection_count];
  for (int index = 0; index < connection_count; ++index) {
    connections[index].number = index;
    pthread_create(&connections[index].thread, NULL, work, &connections[index]);
  }
  pthread_barrier_wait(&loaded);
  fputs("loaded\n", stderr);
  const double began = now();
  sigtimedwait(&ending, NULL, &(struct timespec){atol(argv[3]), 0});
  stops = 1;
  long requests = 0;
  double longest_wait = 0;
  for (int index = 0; index < connection_count; ++index) {
    pthread_join(connections[index].thread, NULL);
    requests += connections[index].requests;
    if (connections[index].longest_wait > longest_wait) longest_wait = connections[index].longest_wait;
  }
  printf("%.0f %.0f\n", (double)requests / (now() - began), longest_wait * 1e3);
  return 0;
}
