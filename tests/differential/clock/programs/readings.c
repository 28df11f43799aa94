/* The calls that tell the time. None of these sets it. */
#include "cases.h"
#include <sys/sysinfo.h>
#include <sys/times.h>
#include <sys/timex.h>

CASE(each_clock) {
    for (int clock = -1; clock < 18; clock++) {
        struct { struct timespec time; long beyond; } memory = {{-1, -1}, -1};
        printf("%d: %s", clock, CALL(clock_gettime, clock, &memory));
        printf(" written %d %ld,", memory.time.tv_sec >= 0, memory.beyond);
        for (int again = 0; again < 50; again++) clock_gettime(clock, &memory.time);
        printf(" by libc %s,", outcome(clock_gettime(clock, &memory.time)));
        printf(" %s %s\n", CALL(clock_gettime, clock, BAD_ADDRESS), CALL(clock_getres, clock, NULL));
    }
}

CASE(the_time_of_day) {
    struct timeval time = {0};
    struct { struct timezone zone; long beyond; } memory = {{-1, -1}, -1};
    void *fixed = read_only(&time, sizeof time);
    puts(CALL(gettimeofday, NULL, &memory));
    printf("%d %d %ld\n", memory.zone.tz_minuteswest, memory.zone.tz_dsttime, memory.beyond);
    printf("%s %s %s\n", CALL(gettimeofday, NULL, NULL), CALL(gettimeofday, fixed, NULL),
           CALL(gettimeofday, &time, BAD_ADDRESS));
    printf("%s %s\n", CALL(clock_gettime, CLOCK_REALTIME, fixed), CALL(times, BAD_ADDRESS));
#ifdef SYS_time
    puts(CALL(time, fixed));
#endif
}

/* In seconds, by each call that can tell. */
static void read_all(long times[static 7]) {
    struct timeval day;
    struct timex state = {0}, same = {0};
    struct sysinfo machine;
    gettimeofday(&day, NULL);
    syscall(SYS_adjtimex, &state);
    syscall(SYS_clock_adjtime, CLOCK_REALTIME, &same);
    sysinfo(&machine);
    long all[] = {now(CLOCK_REALTIME) / SECOND, day.tv_sec, time(NULL), state.time.tv_sec, same.time.tv_sec,
                  machine.uptime, syscall(SYS_times, NULL) / 100};
    memcpy(times, all, sizeof all);
}

/* A simulated clock can afford a long sleep, which shows whatever has stayed real. */
CASE(all_ways_to_tell_the_time_agree) {
    long before[7], after[7];
    read_all(before);
    nap(getenv("SLEEP_IS_FREE") ? LONG : MS);
    read_all(after);
    for (int at = 1; at < 7; at++)
        printf("way %d agrees: %d\n", at, labs(after[at] - before[at] - (after[0] - before[0])) < 30);
}

CASE(adjtimex_with_bad_arguments) {
    struct timex state = {0};
    printf("%s %s %s\n", CALL(adjtimex, BAD_ADDRESS), CALL(clock_adjtime, CLOCK_MONOTONIC, &state),
           CALL(clock_adjtime, 99, &state));
}

static void *look_often(void *latest) {
    for (int look = 0; look < 3000; look++) {
        long before = __atomic_load_n((long *)latest, __ATOMIC_SEQ_CST), time = now(CLOCK_MONOTONIC);
        if (time < before) puts("time has gone back");
        __atomic_store_n((long *)latest, time, __ATOMIC_SEQ_CST);
        if (look % 1000 == 0) nap(US);
    }
    return NULL;
}

CASE(no_thread_sees_time_go_back) {
    pthread_t threads[3];
    long *latest = shared(sizeof *latest);
    pid_t child = fork();
    EACH(thread, threads) pthread_create(thread, NULL, look_often, latest);
    EACH(thread, threads) pthread_join(*thread, NULL);
    if (child) wait(NULL);
}
