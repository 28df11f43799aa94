"""The simulated clock: one time for the command's tree and its servers.

The rules, which need no process:
    timeline        when time may move, and how far
    computing       how much time passes while programs compute
    oversleep       which polling loops may sleep through their turns in a search
What the programs are doing:
    threads, process_table    whether all are asleep, and how much processor time they have used
    outside         what they have open that lives in real time
    pacer           looks at these at intervals, and tells the timeline
Their system calls:
    vdso/           makes a program ask us for the time, or read it from a page
    readings, waits, alarms, timer_signals, timerfds    the calls that tell the time, or wait for it
    members         servers, and those who hold the clock to the true rate
simulated joins all of these to the supervisor's loop and tracer.
"""
