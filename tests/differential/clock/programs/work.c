/* Waits for the work of a thread, a child or the kernel, which succeed on a quiet machine.
 *
 * A crowded one is another matter, so these run only on the simulated clock. Each prints how often
 * it timed out, which must be never.
 */
#include "cases.h"
#include <arpa/inet.h>
#include <linux/aio_abi.h>
#include <pty.h>
#include <semaphore.h>

static sem_t ordered, done;
static void (*volatile job)(long);
static volatile long job_size;

#define rounds_of(...) play_rounds(__func__ + strlen("case_"), __VA_ARGS__)
static void play_rounds(const char *name, int (*succeeds)(void), int usually) {
    int timeouts = 0, rounds = usually * atoi(getenv("TIMES") ?: "1");
    while (rounds--) timeouts += !succeeds();
    printf("%s: %d timeouts\n", name, timeouts);
}

static int readable_within(int fd, int milliseconds) {
    return poll(&(struct pollfd){fd, POLLIN}, 1, milliseconds) > 0;
}

static void *work(void *unused) {
    for (;;) sem_wait(&ordered), job(job_size), sem_post(&done);
}

static void start(void *(*function)(void *), int threads) {
    while (threads--) pthread_create(&(pthread_t){0}, NULL, function, NULL);
}

static int done_within(void (*what)(long), long size, long limit) {
    struct timespec end = spec(now(CLOCK_MONOTONIC) + limit);
    job = what, job_size = size;
    sem_post(&ordered);
    if (!sem_clockwait(&done, CLOCK_MONOTONIC, &end)) return 1;
    sem_wait(&done);
    return 0;
}

static void forty_jobs(void) {
    job = compute, job_size = 400 * US;
    for (int count = 0; count < 40; count++) sem_post(&ordered), sem_wait(&done);
}

static int pool_round(void) {
    nap(MS), forty_jobs();
    return done_within(compute, 3 * MS, 10 * MS);
}
CASE(work_after_many_short_jobs) { start(work, 4), rounds_of(pool_round, 12); }

static int computing_round(void) {
    compute(13 * MS);
    return done_within(compute, 300 * US, MS);
}
CASE(work_after_computing) { start(work, 1), rounds_of(computing_round, 12); }

static void *spin(void *unused) {
    for (;;) continue;
}
static int plain_round(void) { return done_within(compute, 6 * MS, 10 * MS); }
CASE(work_beside_a_spinning_thread) { start(work, 1), start(spin, 1), rounds_of(plain_round, 12); }

static int spinning_round(void) {
    long end = now(CLOCK_MONOTONIC) + 50 * MS;
    job = nap, job_size = MS;
    sem_post(&ordered);
    while (sem_trywait(&done))
        if (now(CLOCK_MONOTONIC) > end) return sem_wait(&done);
    return 1;
}
CASE(work_awaited_by_spinning_on_the_clock) { start(work, 1), rounds_of(spinning_round, 5); }

/* No sleep is shorter than the kernel's timer slack, so these turns take over 10 ms. */
static int counting_round(void) {
    int turns = 200;
    job = nap, job_size = 5 * MS;
    sem_post(&ordered);
    while (sem_trywait(&done))
        if (usleep(1), !--turns) return sem_wait(&done);
    return 1;
}
CASE(work_awaited_by_counting_short_sleeps) { start(work, 1), rounds_of(counting_round, 2); }

static int child_round(void) {
    int ends[2];
    pipe(ends);
    if (!fork()) execl("/bin/true", "true", NULL);
    close(ends[1]);
    int has_ended = readable_within(ends[0], 20);
    close(ends[0]), wait(NULL);
    return has_ended;
}
CASE(work_of_a_child) { rounds_of(child_round, 12); }

static int far_side, near_side;
static void echo_one(long unused) { read(far_side, &(char){0}, 1); }
static int pty_round(void) {
    nap(20 * MS);
    openpty(&near_side, &far_side, NULL, NULL, NULL);
    job = echo_one;
    sem_post(&ordered);
    nap(100 * US);
    struct timespec end = spec(now(CLOCK_MONOTONIC) + 5 * MS);
    write(near_side, "\n", 1);
    int has_come = !sem_clockwait(&done, CLOCK_MONOTONIC, &end);
    if (!has_come) sem_wait(&done);
    close(near_side), close(far_side);
    return has_come;
}
CASE(work_of_a_new_kernel_pty) { start(work, 1), rounds_of(pty_round, 30); }

static int loopback_round(void) {
    struct sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}};
    int listener = socket(AF_INET, SOCK_STREAM, 0), client = socket(AF_INET, SOCK_STREAM, 0);
    bind(listener, (void *)&address, sizeof address), listen(listener, 1);
    getsockname(listener, (void *)&address, &(socklen_t){sizeof address});
    connect(client, (void *)&address, sizeof address);
    int succeeded = readable_within(listener, 2), server = accept(listener, NULL, NULL);
    write(client, "", 1);
    succeeded &= readable_within(server, 2);
    close(server);
    succeeded &= readable_within(client, 2);
    close(client), close(listener);
    return succeeded;
}
CASE(work_of_the_loopback) { rounds_of(loopback_round, 30); }

static aio_context_t ring;
static int disk_round(void) {
    int fd = fileno(tmpfile());
    struct iocb request = {.aio_lio_opcode = IOCB_CMD_FSYNC, .aio_fildes = fd}, *requests = &request;
    struct io_event event;
    write(fd, "", 1);
    syscall(SYS_io_submit, ring, 1, &requests);
    return syscall(SYS_io_getevents, ring, 1, 1, &event, &(struct timespec){60}) == 1;
}
CASE(work_of_a_disk) { syscall(SYS_io_setup, 128, &ring), rounds_of(disk_round, 3); }
