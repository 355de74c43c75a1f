// A small account service with one concurrency bug. It listens on loopback, on a port that it prints.
//
// Each connection has a thread, and sends one request to a line:
//   DEPOSIT <account> <cents>   answered by the new balance
//   CLOSE                       audits the books and ends the service, with status 1 if they are wrong
//
// Every access to an account holds its lock, so a race detector finds nothing. But `deposit` lets go of the
// lock between reading the account and writing it back, and so two deposits can overwrite each other.
#include <netinet/in.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { account_count = 8, most_connections = 64, signing_rounds = 40000 };

struct statement {
  long balance;
  uint64_t signature;  // chains each balance to the one before
};

static struct account {
  pthread_mutex_t lock;
  struct statement latest;
} accounts[account_count];

static struct connection {
  pthread_t thread;
  int socket;
  long received;  // cents, in all its deposits
} connections[most_connections];

static int listener;

static struct statement load_statement(struct account* account) {
  pthread_mutex_lock(&account->lock);
  const struct statement statement = account->latest;
  pthread_mutex_unlock(&account->lock);
  return statement;
}

static void store_statement(struct account* account, struct statement statement) {
  pthread_mutex_lock(&account->lock);
  account->latest = statement;
  pthread_mutex_unlock(&account->lock);
}

// Slow, which is why somebody moved it out of the lock.
static uint64_t sign(struct statement statement) {
  uint64_t hash = statement.signature;
  for (int round = 0; round < signing_rounds; ++round) {
    hash = (hash ^ (hash >> 29U) ^ (uint64_t)statement.balance) * 0x9e3779b97f4a7c15U;
  }
  return hash;
}

static long deposit(struct account* account, long cents) {
  struct statement statement = load_statement(account);
  statement.balance += cents;
  statement.signature = sign(statement);
  store_statement(account, statement);
  return statement.balance;
}

static void* serve(void* argument) {
  struct connection* connection = argument;
  FILE* requests = fdopen(connection->socket, "r");
  char line[80];
  while (requests != NULL && fgets(line, sizeof line, requests) != NULL) {
    unsigned account = 0;
    long cents = 0;
    if (sscanf(line, "DEPOSIT %4u %9ld", &account, &cents) == 2 && account < account_count) {
      connection->received += cents;
      dprintf(connection->socket, "%ld\n", deposit(&accounts[account], cents));
    } else if (strcmp(line, "CLOSE\n") == 0) {
      shutdown(listener, SHUT_RD);
    } else {
      dprintf(connection->socket, "ERROR\n");
    }
  }
  if (requests != NULL) fclose(requests);
  return NULL;
}

static void start_listening(void) {
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
  socklen_t size = sizeof address;
  listener = socket(AF_INET, SOCK_STREAM, 0);
  if (bind(listener, (struct sockaddr*)&address, size) != 0 || listen(listener, most_connections) != 0 ||
      getsockname(listener, (struct sockaddr*)&address, &size) != 0) {
    perror("ledger: cannot listen");
    exit(2);
  }
  printf("listening on port %d\n", ntohs(address.sin_port));
  fflush(stdout);
}

static int audit(long received) {
  long held = 0;
  for (int i = 0; i < account_count; ++i) held += load_statement(&accounts[i]).balance;
  printf("audit %s: received %ld cents, the accounts hold %ld\n", held == received ? "passed" : "FAILED",
         received, held);
  return held == received ? 0 : 1;
}

int main(void) {
  for (int i = 0; i < account_count; ++i) pthread_mutex_init(&accounts[i].lock, NULL);
  start_listening();

  int count = 0;
  for (; count < most_connections; ++count) {
    struct connection* connection = &connections[count];
    connection->socket = accept(listener, NULL, NULL);
    if (connection->socket < 0 || pthread_create(&connection->thread, NULL, serve, connection) != 0) break;
  }

  long received = 0;
  for (int i = 0; i < count; ++i) {
    pthread_join(connections[i].thread, NULL);
    received += connections[i].received;
  }
  return audit(received);
}
