"""Starts a command as systemd starts a service with a socket, a watchdog and Type=notify, and prints what it hears."""
import os
import socket
import struct
import subprocess
import sys

notifications = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
notifications.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
notifications.bind(sys.argv[1])
service = subprocess.Popen(
    ["sh", "-c", 'LISTEN_PID=$$ WATCHDOG_PID=$$ exec "$@"', "sh", *sys.argv[2:]],
    env={**os.environ, "NOTIFY_SOCKET": sys.argv[1]},
)
status = service.wait()

notifications.setblocking(False)
try:
    while True:
        text, parts, _, _ = notifications.recvmsg(4096, 1024)
        parts = {kind: data for _, kind, data in parts}
        sender = struct.unpack("iII", parts[socket.SCM_CREDENTIALS])[0]
        stored = [os.read(number, 100) for number, in struct.iter_unpack("i", parts.get(socket.SCM_RIGHTS, b""))]
        words = text.decode().replace(str(service.pid), "main").split()
        print("main" if sender == service.pid else "other", *words, *(data.decode() for data in stored))
except BlockingIOError:
    sys.exit(status)
