// Sends a fixed number of deposits to the ledger on loopback, over four connections, and then closes it.
//   load PORT DEPOSITS in-turn    one request at a time, as a functional test does
//   load PORT DEPOSITS at-once    a request on each connection at the same time, as customers do
#include <netinet/in.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { client_count = 4, account_count = 8 };

static void fail(const char* what) {
  fprintf(stderr, "load: %s\n", what);
  exit(2);
}

static FILE* connect_to(int port) {
  const struct sockaddr_in address = {
      .sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
  const struct timeval patience = {.tv_sec = 60};
  const int client = socket(AF_INET, SOCK_STREAM, 0);
  setsockopt(client, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
  if (connect(client, (const struct sockaddr*)&address, sizeof address) != 0) fail("cannot connect");
  return fdopen(client, "r");
}

static void await_reply(FILE* client) {
  char reply[80];
  if (fgets(reply, sizeof reply, client) == NULL || strcmp(reply, "ERROR\n") == 0) fail("a deposit failed");
}

int main(int argc, char** argv) {
  if (argc != 4) fail("usage: load PORT DEPOSITS in-turn|at-once");
  const long rounds = strtol(argv[2], NULL, 10) / client_count;
  const bool at_once = strcmp(argv[3], "at-once") == 0;
  FILE* clients[client_count];
  for (int i = 0; i < client_count; ++i) clients[i] = connect_to((int)strtol(argv[1], NULL, 10));

  for (long round = 0; round < rounds; ++round) {
    for (int i = 0; i < client_count; ++i) {
      dprintf(fileno(clients[i]), "DEPOSIT %ld %ld\n", random() % account_count, 1 + random() % 500);
      if (!at_once) await_reply(clients[i]);
    }
    for (int i = 0; at_once && i < client_count; ++i) await_reply(clients[i]);
  }
  dprintf(fileno(clients[0]), "CLOSE\n");
  return 0;
}
