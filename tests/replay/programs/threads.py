"""Threads that interleave by chance, and each way to wait that Python offers."""

import concurrent.futures
import itertools
import mmap
import os
import queue
import random
import select
import selectors
import signal
import socket
import sys
import threading
import time

sys.setswitchinterval(0.0002)
finished = queue.Queue()
turns = []


def work(name):
    for step in range(20):
        for _ in range(random.randrange(3000)):
            # Only the instruction at which the interpreter switches threads decides this order.
            turns.append(name)
        finished.put(f"{name}{step}")


def echo(listener):
    with listener.accept()[0] as peer, selectors.DefaultSelector() as selector:
        selector.register(peer, selectors.EVENT_READ)
        selector.select()
        peer.sendmsg([b"echo ", peer.recvmsg(100)[0]])


with concurrent.futures.ThreadPoolExecutor(4) as pool:
    list(pool.map(work, "abcd"))
print(*finished.queue, [(name, len(list(run))) for name, run in itertools.groupby(turns)])

with socket.create_server(("127.0.0.1", 0)) as server:
    threading.Thread(target=echo, args=[server]).start()
    address = socket.getaddrinfo("localhost", server.getsockname()[1], socket.AF_INET)[0][4]
    with socket.create_connection(address) as client:
        client.sendall(str(time.time()).encode())
        print(address, select.select([client], [], [])[0] == [client], client.recv(100))

counter = os.eventfd(0)
threading.Timer(0.001, os.eventfd_write, [counter, os.getpid()]).start()
print(os.eventfd_read(counter))

signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
threading.Timer(0.001, signal.pthread_kill, [threading.get_ident(), signal.SIGUSR1]).start()
print(signal.sigwaitinfo([signal.SIGUSR1]))

with open(__file__, "rb") as source, mmap.mmap(source.fileno(), 0, prot=mmap.PROT_READ) as mapped:
    print(mapped[:20])
