// Finds stray accesses and races. For each address it remembers who last wrote and read there;
// two accesses race unless a barrier lies between them, both read, or both are atomic.
#include "runtime.h"

typedef struct { u32 block, phase; u16 thread; u8 used, access; } Visit;

// Two visits of a sort are enough: whoever comes next differs from one of them.
typedef struct { u64 address, stamp; Visit writes[2], reads[2]; } Shadow;

static const char *const VERBS[] = {"reads", "writes", "atomically updates"};

// An open hash table. Entries stamped by an earlier launch count as empty.
static Shadow *shadows;
static u64 shadow_bits, shadows_used, shadows_launch;

static Shadow *slot_for(u64 address) {
    u64 i = ((address >> 8) * 0x9e3779b97f4a7c15ull >> (64 - shadow_bits)) + (address >> 2 & 63);
    for (;; i += 67) {
        Shadow *slot = &shadows[i & ((1ull << shadow_bits) - 1)];
        if (slot->stamp != launch_number || slot->address == address) return slot;
    }
}

static void grow_shadows(void) {
    Shadow *old = shadows;
    u64 old_count = old ? 1ull << shadow_bits : 0;
    shadow_bits = old ? shadow_bits + 1 : 14;
    shadows = calloc(1ull << shadow_bits, sizeof *shadows);
    if (!shadows) perror("emulate: no memory for the race checker"), abort();
    for (u64 i = 0; i < old_count; i++)
        if (old[i].stamp == launch_number) *slot_for(old[i].address) = old[i];
    free(old);
}

static Shadow *global_shadow(u64 address) {
    if (shadows_launch != launch_number) shadows_launch = launch_number, shadows_used = 0;
    if (!shadows || 2 * shadows_used >> shadow_bits) grow_shadows();
    Shadow *slot = slot_for(address);
    if (slot->stamp != launch_number) *slot = (Shadow){address, launch_number}, shadows_used++;
    return slot;
}

static Shadow *shared_shadow(u64 offset) {
    static Shadow table[SHARED_BYTES];
    if (table[offset].stamp != block_number) table[offset] = (Shadow){offset, block_number};
    return &table[offset];
}

// Whether the visit is sure to come before what the current thread does now.
static int is_ordered(Visit visit) {
    if (!visit.used) return 1;
    if (visit.block != block_index) return 0;
    if (visit.thread == current->index || visit.phase < block_phase) return 1;
    return visit.thread / 32 == current->index / 32 && visit.phase < current->known[visit.thread % 32];
}

static int distance(Visit a, Visit b) {
    return a.block != b.block ? 3 : a.thread / 32 != b.thread / 32 ? 2 : a.thread != b.thread;
}

// Keeps the pair of visits that is hardest to order.
static void remember(Visit pair[2], Visit now) {
    if (is_ordered(pair[0])) pair[0] = now;
    else if (is_ordered(pair[1]) || distance(pair[0], now) >= distance(pair[0], pair[1])) pair[1] = now;
}

static void compare(Visit earlier, enum Access access, const char *space, u32 line) {
    if (is_ordered(earlier) || (access == ATOMIC && earlier.access == ATOMIC)) return;
    note(RACE, line, "thread %u of block %u %s %s memory that thread %u of block %u %s, with no barrier "
         "between", current->index, block_index, VERBS[access], space, earlier.thread, earlier.block,
         VERBS[earlier.access]);
}

static void visit(Shadow *shadow, enum Access access, const char *space, u32 line) {
    for (int i = 0; i < 2; i++) {
        compare(shadow->writes[i], access, space, line);
        if (access != READ) compare(shadow->reads[i], access, space, line);
    }
    Visit now = {block_index, phase, current->index, 1, access};
    remember(access == READ ? shadow->reads : shadow->writes, now);
}

static u64 stray(u32 size, enum Access access, const char *where, u32 line) {
    static u64 nowhere[2] __attribute__((aligned(16)));
    note(STRAY, line, "thread %u of block %u %s %u bytes %s", current->index, block_index, VERBS[access],
         size, where);
    nowhere[0] = nowhere[1] = 0;
    return (u64)nowhere;
}

static int within(const Extent *extents, u64 count, u64 address, u32 size) {
    for (const Extent *extent = extents; extent < extents + count; extent++)
        if (address >= extent->start && address < extent->end && size <= extent->end - address) return 1;
    return 0;
}

static int paused;

void pause_checks(int pause) { paused = pause; }

u64 checked_shared(u64 address, u32 size, enum Access access, u32 line) {
    if (paused) return address;
    const Layout *layout = launch->layout;
    Extent dynamic = {layout->dynamic_start, layout->dynamic_start + launch->dynamic_shared};
    u64 offset = address - (u64)shared_memory;
    if (!within(layout->shared, layout->shared_count, offset, size) && !within(&dynamic, 1, offset, size))
        return stray(size, access, "outside its shared arrays", line);
    if (address % size) return stray(size, access, "at a misaligned address", line);
    visit(shared_shadow(offset), access, "shared", line);
    return address;
}

u64 checked_local(u64 address, u32 size, enum Access access, u32 line, u64 frame, u64 frame_size) {
    Extent extent = {frame, frame + frame_size};
    if (within(&extent, 1, address, size)) return address;
    return stray(size, access, "outside its local arrays", line);
}

u64 checked(u64 address, u32 size, enum Access access, u32 line) {
    if (paused) return address;
    if (address - (u64)shared_memory < SHARED_BYTES) return checked_shared(address, size, access, line);
    if (address - (u64)current->stack < STACK_BYTES) return address;
    Extent allocation;
    int allowed = launch->extent_count
                      ? within(launch->extents, launch->extent_count, address, size)
                      : allocation_of(address, &allocation) && within(&allocation, 1, address, size);
    if (!allowed && !within(launch->layout->data, launch->layout->data_count, address, size))
        return stray(size, access, "outside its arrays", line);
    if (address % size) return stray(size, access, "at a misaligned address", line);
    visit(global_shadow(address), access, "global", line);
    return address;
}
