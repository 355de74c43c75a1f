// A chat relay in C: four workers share one epoll descriptor, and a client keeps eight connections busy.
//   relay serve SOCKET            until SIGTERM
//   relay load SOCKET [REQUESTS]  exits with 0 if every reply is right
// A comment of the form "bug: NAME" marks the lines that an account of that bug may name.
#define _GNU_SOURCE  // NOLINT(*-reserved-identifier)
#include <pthread.h>
#include <signal.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "busy.h"

enum Bug {
  no_bug,
  ticket_twice,
  shared_scratch,
  shared_tokens,
  departed_peer,
  nameless_user,
  unlocked_list,
  moved_in_steps,
};

enum { connection_count = 8, batch_size = 16, user_count = 6, room_count = 2, seats = 100, line_size = 48 };

struct Line {
  char text[line_size];
};

struct User {
  long links[2];  // the allocator overwrites these
  char* volatile name;
  long unread;
};

struct Note {
  struct Note* next;
  long size;
};

static _Alignas(64) pthread_mutex_t ticket_lock = PTHREAD_MUTEX_INITIALIZER;
static long next_ticket;
static _Alignas(64) pthread_mutex_t users_lock = PTHREAD_MUTEX_INITIALIZER;
static struct User* users[user_count];
static _Alignas(64) pthread_mutex_t notes_lock = PTHREAD_MUTEX_INITIALIZER;
static struct Note* volatile notes;
static _Alignas(64) pthread_mutex_t rooms_lock = PTHREAD_MUTEX_INITIALIZER;
static long seated[room_count] = {seats};
static int poller;

static long take_ticket(void) {
  if (!HAS(ticket_twice)) pthread_mutex_lock(&ticket_lock);
  const long ticket = next_ticket;  // bug: ticket_twice
  digest(0, 100);
  next_ticket = ticket + 1;  // bug: ticket_twice
  if (!HAS(ticket_twice)) pthread_mutex_unlock(&ticket_lock);
  return ticket;
}

static long echo(long number) {
  static char shared[line_size];
  char own[line_size];
  char* scratch = HAS(shared_scratch) ? shared : own;
  snprintf(scratch, line_size, "%ld", number);  // bug: shared_scratch
  digest(0, 50);
  return strtol(scratch, NULL, 10);  // bug: shared_scratch
}

static long add_words(long number) {
  char words[line_size];
  snprintf(words, sizeof words, "%ld,%ld", number / 2, number - number / 2);
  char* rest = NULL;
  const char* first =
      HAS(shared_tokens) ? strtok(words, ",") : strtok_r(words, ",", &rest);  // bug: shared_tokens
  digest(0, 100);
  const char* second =
      HAS(shared_tokens) ? strtok(NULL, ",") : strtok_r(NULL, ",", &rest);  // bug: shared_tokens
  return second == NULL ? -1 : atol(first) + atol(second);
}

static void log_in(long number) {
  struct User* user = calloc(1, sizeof *user);
  if (!HAS(nameless_user)) user->name = strdup("guest");
  pthread_mutex_lock(&users_lock);
  const int is_taken = users[number % user_count] != NULL;
  if (!is_taken) users[number % user_count] = user;  // bug: nameless_user
  pthread_mutex_unlock(&users_lock);
  digest(0, 500);
  if (HAS(nameless_user) && !is_taken) user->name = strdup("guest");  // bug: nameless_user
  if (is_taken) free(user->name), free(user);
}

static void log_out(long number) {
  pthread_mutex_lock(&users_lock);
  struct User* user = users[number % user_count];
  if (user != NULL && user->name == NULL) user = NULL;
  if (user != NULL) users[number % user_count] = NULL;  // bug: departed_peer
  pthread_mutex_unlock(&users_lock);
  if (user == NULL) return;
  free(user->name);   // bug: departed_peer
  user->name = NULL;  // bug: departed_peer
  free(user);         // bug: departed_peer
}

static long whisper(long number) {
  pthread_mutex_lock(&users_lock);
  struct User* peer = users[number % user_count];  // bug: departed_peer nameless_user
  if (peer != NULL) ++peer->unread;                // bug: departed_peer
  if (HAS(departed_peer)) pthread_mutex_unlock(&users_lock);
  if (HAS(departed_peer)) digest(0, 400);
  const int is_known = peer == NULL || strcmp(peer->name, "guest") == 0;  // bug: departed_peer nameless_user
  if (!HAS(departed_peer)) pthread_mutex_unlock(&users_lock);
  return is_known ? number : -1;
}

// Pins a note and takes one down, so there is always one to take.
static long swap_notes(long number) {
  struct Note* note = malloc(sizeof *note);
  note->size = 1;
  for (int step = 0; step < 2; ++step) {
    if (!HAS(unlocked_list)) pthread_mutex_lock(&notes_lock);
    struct Note* top = notes;  // bug: unlocked_list
    digest(0, 600);
    if (step == 0) note->next = top;
    notes = step == 0 ? note : top->next;  // bug: unlocked_list
    if (!HAS(unlocked_list)) pthread_mutex_unlock(&notes_lock);
    if (step == 1) note = top;
    digest(0, 200);
  }
  const long size = note->size;
  free(note);
  return size == 1 ? number : -1;
}

static void change_rooms(long number) {
  pthread_mutex_lock(&rooms_lock);
  --seated[number % room_count];  // bug: moved_in_steps
  if (HAS(moved_in_steps)) pthread_mutex_unlock(&rooms_lock);
  digest(0, 200);
  if (HAS(moved_in_steps)) pthread_mutex_lock(&rooms_lock);
  ++seated[(number + 1) % room_count];  // bug: moved_in_steps
  pthread_mutex_unlock(&rooms_lock);
}

static long count_seats(long number) {
  pthread_mutex_lock(&rooms_lock);
  const long total = seated[0] + seated[1];  // bug: moved_in_steps
  pthread_mutex_unlock(&rooms_lock);
  return total == seats ? number : -1;
}

// A ticket for a request that asks for one, and otherwise the request's own number.
static long answer(long number) {
  uint64_t seed = (uint64_t)number;
  const uint64_t request = parse_request(&seed);
  const long subject = (long)(request / 16 % 1024);
  if (number % 8 == 0) return take_ticket();
  switch (request % 16) {
    case 0 ... 1:
      return echo(number);
    case 2 ... 3:
      return add_words(number);
    case 4 ... 5:
      return log_in(subject), number;
    case 6:
      return log_out(subject), number;
    case 7 ... 10:
      return whisper(subject) < 0 ? -1 : number;
    case 11 ... 12:
      return swap_notes(number);
    case 13 ... 14:
      return change_rooms(subject), number;
    default:
      return count_seats(number);
  }
}

static void watch(int socket, int operation) {
  struct epoll_event wanted = {.events = EPOLLIN | EPOLLONESHOT, .data.fd = socket};
  epoll_ctl(poller, operation, socket, &wanted);
}

static void* work(void* unused) {
  for (struct epoll_event ready; epoll_wait(poller, &ready, 1, -1) == 1;) {
    struct Line lines[batch_size];
    if (recv(ready.data.fd, lines, sizeof lines, MSG_WAITALL) != sizeof lines) {
      close(ready.data.fd);
      continue;
    }
    for (int line = 0; line < batch_size; ++line)
      snprintf(lines[line].text, line_size, "%ld", answer(atol(lines[line].text)));
    send(ready.data.fd, lines, sizeof lines, MSG_NOSIGNAL);
    watch(ready.data.fd, EPOLL_CTL_MOD);
  }
  return unused;
}

static void stop(int number) { _exit(number == SIGTERM ? 0 : 2); }

static int serve(const struct sockaddr_un* address) {
  const int listener = socket(AF_UNIX, SOCK_STREAM, 0);
  unlink(address->sun_path);
  require(bind(listener, (const struct sockaddr*)address, sizeof *address) == 0 && listen(listener, 16) == 0,
          "no socket");
  signal(SIGTERM, stop);
  poller = epoll_create1(0);
  for (int index = 0; index < worker_count; ++index) {
    pthread_t thread;
    pthread_create(&thread, NULL, work, NULL);
  }
  for (int connection = 0; (connection = accept(listener, NULL, NULL)) >= 0;)
    watch(connection, EPOLL_CTL_ADD);
  return 2;
}

static int connect_to(const struct sockaddr_un* address) {
  const struct timeval patience = {.tv_sec = 20};
  const int connection = socket(AF_UNIX, SOCK_STREAM, 0);
  setsockopt(connection, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
  for (int tries = 0; connect(connection, (const struct sockaddr*)address, sizeof *address) != 0; ++tries) {
    require(tries < 10000, "no server");
    usleep(1000);
  }
  return connection;
}

static void send_batch(int connection, long first) {
  struct Line lines[batch_size] = {0};
  for (int line = 0; line < batch_size; ++line) snprintf(lines[line].text, line_size, "%ld", first + line);
  require(send(connection, lines, sizeof lines, MSG_NOSIGNAL) == sizeof lines, "a server that is gone");
}

static int load(const struct sockaddr_un* address, long requests) {
  const long batches = requests / batch_size < connection_count ? connection_count : requests / batch_size;
  char* tickets = calloc(batches * batch_size, 1);
  int connections[connection_count];
  for (int index = 0; index < connection_count; ++index) connections[index] = connect_to(address);
  for (int index = 0; index < connection_count; ++index) send_batch(connections[index], index * batch_size);
  for (long batch = 0; batch < batches; ++batch) {
    struct Line lines[batch_size];
    const int connection = connections[batch % connection_count];
    require(recv(connection, lines, sizeof lines, MSG_WAITALL) == sizeof lines, "no reply");
    if (batch + connection_count < batches) send_batch(connection, (batch + connection_count) * batch_size);
    for (long line = 0; line < batch_size; ++line) {
      const long reply = atol(lines[line].text);
      if (line % 8 == 0)
        require(reply >= 0 && reply < batches * batch_size && tickets[reply]++ == 0, "a ticket given twice");
      if (line % 8 != 0) require(reply == batch * batch_size + line, "a wrong reply");
    }
  }
  free(tickets);
  return 0;
}

int main(int argc, char** argv) {
  require(argc >= 3, "usage: relay serve|load SOCKET [REQUESTS]");
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  strncpy(address.sun_path, argv[2], sizeof address.sun_path - 1);
  return strcmp(argv[1], "serve") == 0 ? serve(&address)
                                       : load(&address, requests_wanted(argc - 2, argv + 2));
}
