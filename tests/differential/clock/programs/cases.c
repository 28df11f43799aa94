#include "cases.h"
#include <sys/prctl.h>

static struct { const char *name; void (*run)(void); } cases[100];
static int case_count;
volatile sig_atomic_t handled;
siginfo_t last_signal;

void add_case(const char *name, void (*run)(void)) {
    cases[case_count].name = name;
    cases[case_count++].run = run;
}

static char *text(void) {
    static __thread char texts[16][40];
    static __thread int next;
    return texts[next++ % 16];
}

const char *outcome(long result) {
    char *number = text();
    if (result == -1) return strerrorname_np(errno);
    sprintf(number, "%ld", result);
    return number;
}

struct timespec spec(long nanoseconds) {
    return (struct timespec){nanoseconds / SECOND, nanoseconds % SECOND};
}

long nanoseconds(struct timespec time) { return time.tv_sec * SECOND + time.tv_nsec; }

long now(clockid_t clock) {
    struct timespec time;
    clock_gettime(clock, &time);
    return nanoseconds(time);
}

const char *roughly(struct timespec time) {
    char *minutes = text();
    if (time.tv_sec < 0 || time.tv_nsec < 0 || time.tv_nsec >= SECOND) return "invalid";
    if (time.tv_sec > 20000000000) return "millennia";
    if (time.tv_sec > 4000000000) return "centuries";
    if (!time.tv_sec && !time.tv_nsec) return "zero";
    sprintf(minutes, "%ld min", (time.tv_sec + 45) / 60);
    return minutes;
}

void nap(long nanoseconds) {
    struct timespec end = spec(now(CLOCK_MONOTONIC) + nanoseconds);
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &end, NULL)) continue;
}

void compute(long nanoseconds) {
    long end = now(CLOCK_THREAD_CPUTIME_ID) + nanoseconds;
    while (now(CLOCK_THREAD_CPUTIME_ID) < end) continue;
}

void *shared(size_t size) {
    return mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
}

void *read_only(const void *data, size_t size) {
    void *page = memcpy(shared(size), data, size);
    mprotect(page, size, PROT_READ);
    return page;
}

sigset_t only(int signal) {
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, signal);
    return set;
}

void block(int signal) {
    sigset_t set = only(signal);
    pthread_sigmask(SIG_BLOCK, &set, NULL);
}

static void count(int signal, siginfo_t *about, void *context) {
    last_signal = *about;
    handled++;
}

void count_signal(int signal, int flags) {
    sigaction(signal, &(struct sigaction){.sa_sigaction = count, .sa_flags = SA_SIGINFO | flags}, NULL);
}

/* Each case has a process of its own, so that it leaves nothing to the next. */
int main(int argc, char **argv) {
    setvbuf(stdout, NULL, _IOLBF, 0);
    for (int at = 0; argc == 1 && at < case_count; at++) puts(cases[at].name);
    while (*++argv)
        for (int at = 0, status; at < case_count; at++) {
            if (strcmp(*argv, cases[at].name)) continue;
            if (!fork()) prctl(PR_SET_PDEATHSIG, SIGKILL), cases[at].run(), exit(0);
            wait(&status);
            printf("%s ends with status %d\n", *argv, status);
        }
}
