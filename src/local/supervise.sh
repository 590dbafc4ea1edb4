#!/bin/sh
# Usage: supervise.sh SIGNAL PROGRAM [ARGUMENT...]
#
# Runs PROGRAM and exits with its status. Standard input is a pipe that only our parent holds, so
# it ends when the parent does, even by SIGKILL; PROGRAM is then sent SIGNAL. Standard output is
# the folder's tether, which PROGRAM inherits. Standard error is the log.

signal=$1
shift
exec 3<&0 4>&1 </dev/null >&2

"$@" 3<&- &
program=$!

{
    read -r _ <&3
    # Again and again, since a program that has only just started may still ignore the signal.
    while kill -s "$signal" "$program"; do sleep 1; done
} 4>&- &
watcher=$!

wait "$program"
status=$?
kill "$watcher"
wait "$watcher"
exit "$status"
