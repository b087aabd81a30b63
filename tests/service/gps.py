"""A GPS receiver for gpsd to read: NMEA sentences with the host's time, on a loopback port."""

import socket
import sys
import time
from functools import reduce
from operator import xor

POSITION = "6939.600,N,01856.400,E"
# A receiver names each second a little after it has begun.
LAG_S = 0.1


def sentences(now):
    clock, date = time.strftime("%H%M%S.00", now), time.strftime("%d%m%y", now)
    for body in (
        f"GPGGA,{clock},{POSITION},1,08,1.0,100.0,M,30.0,M,,",
        f"GPRMC,{clock},A,{POSITION},0.0,0.0,{date},,,A",
    ):
        yield f"${body}*{reduce(xor, body.encode()):02X}\r\n"


def serve(port):
    with socket.create_server(("127.0.0.1", port)) as server:
        while True:
            with server.accept()[0] as gpsd:
                try:
                    while True:
                        time.sleep(1 + LAG_S - time.time() % 1)
                        gpsd.sendall("".join(sentences(time.gmtime())).encode())
                except ConnectionError:
                    continue


if __name__ == "__main__":
    serve(int(sys.argv[1]))
