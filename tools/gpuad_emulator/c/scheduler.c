// Runs a grid one block at a time. Each thread is a fibre that runs until it must wait for others.
#include <sys/mman.h>

#include "runtime.h"

Registers *self;
u8 shared_memory[SHARED_BYTES] __attribute__((aligned(1024)));

static Thread threads[MAX_THREADS];
static u32 thread_count;
static void *scheduler_stack;
static Tally tally;
static int shuffling;
static u64 random_state;

// Saves the x86-64 callee-saved registers on this stack, and resumes from another.
__attribute__((visibility("hidden"))) void switch_stack(void **save, void *resume);
__asm__(".pushsection .text\n switch_stack:\n"
        "push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
        "mov %rsp, (%rdi); mov %rsi, %rsp\n"
        "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp; ret\n .popsection");

static void wait_in(enum State state, u32 line) {
    current->state = state;
    current->line = line;
    switch_stack(&current->stack_pointer, scheduler_stack);
}

void exit_thread(void) { wait_in(DONE, 0); }

static void thread_main(void) {
    launch->function(launch->arguments);
    exit_thread();
}

void abort_kernel(const char *why, u32 line) {
    note(FAILURE, line, "thread %u of block %u %s", current->index, block_index, why);
    wait_in(DONE, line);
}

Tally block_barrier(u32 vote, u32 line) {
    current->offered = vote;
    wait_in(AT_BLOCK_BARRIER, line);
    return tally;
}

static void wait_for_lanes(enum State state, u32 mask, u32 line) {
    if (!(mask >> self->lane & 1)) abort_kernel("is not in the mask of its own warp operation", line);
    current->mask = mask;
    wait_in(state, line);
}

const Exchange *warp_exchange(u32 mask, u64 value, u32 line) {
    current->offered = value;
    wait_for_lanes(AT_EXCHANGE, mask, line);
    return &current->received;
}

void warp_barrier(u32 mask, u32 line) { wait_for_lanes(AT_WARP_BARRIER, mask, line); }

u32 active_lanes(u32 line) {
    wait_in(AT_ACTIVE_MASK, line);
    return current->received.lanes;
}

#define EACH_LANE(lane, lanes) \
    for (u32 rest = (lanes), lane; rest && (lane = __builtin_ctz(rest), 1); rest &= rest - 1)

static void release_lanes(Thread *warp, u32 lanes) {
    Exchange all = {.lanes = lanes};
    u32 known[32] = {0};
    int orders_memory = warp[__builtin_ctz(lanes)].state == AT_WARP_BARRIER;
    EACH_LANE(lane, lanes) all.value[lane] = warp[lane].offered;
    if (orders_memory) {  // Each lane learns all that the others knew.
        phase++;
        EACH_LANE(lane, lanes)
            for (int other = 0; other < 32; other++)
                if (warp[lane].known[other] > known[other]) known[other] = warp[lane].known[other];
        EACH_LANE(lane, lanes) known[lane] = phase;
    }
    EACH_LANE(lane, lanes) {
        if (orders_memory) memcpy(warp[lane].known, known, sizeof known);
        warp[lane].received = all;
        warp[lane].state = READY;
    }
}

// Releases each group of lanes that is complete. Returns whether there was one.
static int release_warp(Thread *warp, u32 size) {
    u32 alive = 0, released = 0;
    for (u32 lane = 0; lane < size; lane++) alive |= (u32)(warp[lane].state != DONE) << lane;
    EACH_LANE(lane, alive) {
        Thread *first = &warp[lane];
        if (first->state != AT_WARP_BARRIER && first->state != AT_EXCHANGE) continue;
        int complete = 1;
        EACH_LANE(other, first->mask & alive)
            complete &= warp[other].state == first->state && warp[other].mask == first->mask;
        if (complete) release_lanes(warp, first->mask & alive), released = 1;
    }
    if (released) return 1;
    // Nothing else can move, so the lanes at the earliest activemask are the active ones there.
    u32 line = ~0u, active = 0;
    EACH_LANE(lane, alive) {
        if (warp[lane].state != AT_ACTIVE_MASK || warp[lane].line > line) continue;
        if (warp[lane].line < line) line = warp[lane].line, active = 0;
        active |= 1u << lane;
    }
    if (active) release_lanes(warp, active);
    return active != 0;
}

// Called when no warp can move. Returns whether the block has more to do.
static int release_block(void) {
    Thread *first = NULL, *absent = NULL;
    tally = (Tally){0, 0};
    for (Thread *thread = threads; thread < threads + thread_count; thread++) {
        if (thread->state == DONE) {
            absent = thread;
        } else if (thread->state != AT_BLOCK_BARRIER) {
            note(FAILURE, thread->line, "divergent warp operation: thread %u of block %u waits for ever "
                 "for the lanes %#x", thread->index, block_index, thread->mask);
            return 0;
        } else {
            if (!first) first = thread;
            if (thread->line != first->line) absent = thread;
            tally.votes += thread->offered != 0;
            tally.threads++;
        }
    }
    if (!first) return 0;
    if (absent)
        note(DIVERGENCE, first->line, "thread %u of block %u %s while thread %u waits", absent->index,
             block_index, absent->state == DONE ? "has returned" : "is at another barrier", first->index);
    for (u32 i = 0; i < thread_count; i++)
        if (threads[i].state != DONE) threads[i].state = READY;
    block_phase = ++phase;
    return 1;
}

void seed_order(int shuffled, u64 seed) { shuffling = shuffled, random_state = seed; }

static void fill_order(u32 *order, u64 count) {
    for (u64 i = 0; i < count; i++) {
        order[i] = i;
        if (!shuffling) continue;
        random_state = random_state * 6364136223846793005ull + 1442695040888963407ull;
        u64 other = (random_state >> 32) * (i + 1) >> 32;
        order[i] = order[other];
        order[other] = i;
    }
}

static void start_thread(Thread *thread, u32 index) {
    const u32 *block = launch->block, *grid = launch->grid;
    if (!thread->stack) {
        thread->stack = mmap(NULL, STACK_BYTES, PROT_READ | PROT_WRITE,
                             MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);
        if (thread->stack == MAP_FAILED) perror("emulate: no memory for a thread's stack"), abort();
        mprotect(thread->stack, 4096, PROT_NONE);
    }
    thread->registers = (Registers){
        {index % block[0], index / block[0] % block[1], index / block[0] / block[1]},
        {block[0], block[1], block[2]},
        {block_index % grid[0], block_index / grid[0] % grid[1], block_index / grid[0] / grid[1]},
        {grid[0], grid[1], grid[2]},
        index % 32, index / 32, launch->dynamic_shared, 0};
    // Staggered, so that the tops of the stacks do not share a few cache sets.
    void **top = (void **)(thread->stack + STACK_BYTES - index % 64 * 64);
    top[-2] = thread_main;
    thread->stack_pointer = top - 8;
    thread->index = index;
    thread->state = READY;
    memset(thread->known, 0, sizeof thread->known);
}

static void run_block(void) {
    u32 order[MAX_THREADS];
    block_number++;
    phase = block_phase = 0;
    memset(shared_memory, 0xff, launch->layout->dynamic_start + launch->dynamic_shared);
    for (u32 i = 0; i < thread_count; i++) start_thread(&threads[i], i);
    int moved;
    do {
        fill_order(order, thread_count);
        for (u32 i = 0; i < thread_count; i++) {
            current = &threads[order[i]];
            self = &current->registers;
            if (current->state == READY) switch_stack(&scheduler_stack, current->stack_pointer);
        }
        moved = 0;
        for (u32 i = 0; i < thread_count; i += 32)
            moved |= release_warp(&threads[i], thread_count - i < 32 ? thread_count - i : 32);
    } while (!launch->findings[FAILURE].count && (moved || release_block()));
    for (u32 i = 0; i < thread_count; i++)
        if (threads[i].registers.instructions > launch->longest_thread)
            launch->longest_thread = threads[i].registers.instructions;
}

void run_grid(Launch *given) {
    launch = given;
    launch_number++;
    thread_count = launch->block[0] * launch->block[1] * launch->block[2];
    u64 blocks = (u64)launch->grid[0] * launch->grid[1] * launch->grid[2];
    u32 *order = blocks >> 32 ? NULL : malloc(blocks * sizeof *order);
    if (!order) return note(FAILURE, 0, "%llu blocks are too many to emulate", blocks);
    fill_order(order, blocks);
    for (u64 i = 0; i < blocks && !launch->findings[FAILURE].count; i++) {
        block_index = order[i];
        run_block();
    }
    free(order);
}
