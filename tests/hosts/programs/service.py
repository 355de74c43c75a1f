"""Checks its variables as sd_listen_fds and sd_watchdog_enabled do, and notifies as sd_notify does."""
import array
import os
import socket

own = str(os.getpid())
print("activated", os.environ["LISTEN_PID"] == own, "watched", os.environ["WATCHDOG_PID"] == own, flush=True)

name = os.environ["NOTIFY_SOCKET"].replace("@", "\0", 1)
manager = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
manager.sendto(f"READY=1\nMAINPID={own}".encode(), name)
reader, writer = os.pipe()
os.write(writer, b"kept")
manager.sendmsg([b"FDSTORE=1"], [(socket.SOL_SOCKET, socket.SCM_RIGHTS, array.array("i", [reader]))], 0, name)
manager.sendto(b"STOPPING=1", name)
