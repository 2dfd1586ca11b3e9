// What a translated kernel sees. Every PTX register is a u64 that holds its value's bits.
#pragma once

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned u32;
typedef unsigned long long u64;
typedef unsigned __int128 u128;
typedef signed char s8;
typedef short s16;
typedef int s32;
typedef long long s64;
typedef __int128 s128;
typedef float f32;
typedef double f64;

#define INLINE static inline

typedef struct { u64 start, end; } Extent;

// A module's memory: its shared arrays as offsets, and its global and constant data.
typedef struct {
    u64 dynamic_start, shared_count, data_count;
    const Extent *shared, *data;
} Layout;

typedef struct {
    u32 tid[3], ntid[3], ctaid[3], nctaid[3], lane, warp, dynamic_shared;
    u64 instructions;
} Registers;

// What each lane offered at a warp operation, and which lanes came.
typedef struct { u64 value[32]; u32 lanes; } Exchange;
typedef struct { u32 votes, threads; } Tally;

enum Access { READ, WRITE, ATOMIC };

extern Registers *self;
extern u8 shared_memory[];

// `line` is always the instruction's line in the PTX.
Tally block_barrier(u32 vote, u32 line);
const Exchange *warp_exchange(u32 mask, u64 value, u32 line);
void warp_barrier(u32 mask, u32 line);
u32 active_lanes(u32 line);
void exit_thread(void);
void abort_kernel(const char *why, u32 line);
int device_printf(const char *format, const u8 *values);
// These return the address to use: the given one, or a harmless one in place of a stray.
u64 checked(u64 address, u32 size, enum Access access, u32 line);
u64 checked_shared(u64 address, u32 size, enum Access access, u32 line);
u64 checked_local(u64 address, u32 size, enum Access access, u32 line, u64 frame, u64 frame_size);

INLINE f32 as_f32(u64 bits) { union { u32 bits; f32 value; } x = {bits}; return x.value; }
INLINE f64 as_f64(u64 bits) { union { u64 bits; f64 value; } x = {bits}; return x.value; }
INLINE u64 bits_f32(f32 value) { union { f32 value; u32 bits; } x = {value}; return x.bits; }
INLINE u64 bits_f64(f64 value) { union { f64 value; u64 bits; } x = {value}; return x.bits; }

INLINE f32 flush(f32 x) { return __builtin_fabsf(x) < 0x1p-126f ? __builtin_copysignf(0, x) : x; }
INLINE f64 saturate(f64 x) { return x > 0 ? (x < 1 ? x : 1) : 0; }

// A NaN loses to a number, and -0 is below +0.
INLINE f64 float_min(f64 a, f64 b) { return a < b || b != b || (a == b && __builtin_signbit(a)) ? a : b; }
INLINE f64 float_max(f64 a, f64 b) { return a > b || b != b || (a == b && __builtin_signbit(b)) ? a : b; }

// The rounding field of x86's MXCSR.
enum Rounding { ROUND_rn, ROUND_rm, ROUND_rp, ROUND_rz };
INLINE void set_rounding(enum Rounding mode) {
    __builtin_ia32_ldmxcsr((__builtin_ia32_stmxcsr() & ~0x6000) | mode << 13);
}

static inline u64 extract_bits(u64 x, u32 start, u32 length, u32 width, int is_signed) {
    u32 top = start + length - 1 < width ? start + length - 1 : width - 1;
    u64 sign = is_signed && length ? x >> top & 1 : 0, result = 0;
    for (u32 i = 0; i < width; i++)
        result |= (i < length && start + i < width ? x >> (start + i) & 1 : sign) << i;
    return result;
}

static inline u64 insert_bits(u64 x, u64 into, u32 start, u32 length, u32 width) {
    for (u32 i = 0; i < length && start + i < width; i++)
        into = (into & ~(1ull << (start + i))) | (x >> i & 1) << (start + i);
    return into;
}

static inline u64 reverse_bits(u64 x, u32 width) {
    u64 result = 0;
    for (u32 i = 0; i < width; i++) result |= (x >> i & 1) << (width - 1 - i);
    return result;
}

static inline u32 permute_bytes(u32 low, u32 high, u32 choices) {
    u32 result = 0;
    for (int i = 0; i < 4; i++) {
        u32 choice = choices >> 4 * i, byte = ((u64)high << 32 | low) >> 8 * (choice & 7) & 255;
        result |= (choice & 8 ? (byte & 128 ? 255 : 0) : byte) << 8 * i;
    }
    return result;
}

static inline u32 logic_table(u32 a, u32 b, u32 c, u32 table) {
    u32 result = 0;
    for (int row = 0; row < 8; row++)
        if (table >> row & 1) result |= (row & 4 ? a : ~a) & (row & 2 ? b : ~b) & (row & 1 ? c : ~c);
    return result;
}

enum Shuffle { SHUFFLE_up, SHUFFLE_down, SHUFFLE_bfly, SHUFFLE_idx };

// The value in the low half, and above it whether the source lane was in range.
// A lane that did not take part gives all ones, which is NaN; a GPU leaves it undefined.
static inline u64 shuffle(enum Shuffle mode, u32 value, u32 operand, u32 control, u32 mask, u32 line) {
    int lane = self->lane, step = operand & 31, segment = control >> 8 & 31;
    int limit = (lane & segment) | (control & 31 & ~segment);
    int source = mode == SHUFFLE_up     ? lane - step
                 : mode == SHUFFLE_down ? lane + step
                 : mode == SHUFFLE_bfly ? lane ^ step
                                        : (lane & segment) | (step & ~segment);
    int in_range = mode == SHUFFLE_up ? source >= limit : source <= limit;
    if (!in_range) source = lane;
    const Exchange *all = warp_exchange(mask, value, line);
    return (u64)in_range << 32 | (all->lanes >> source & 1 ? (u32)all->value[source] : ~0u);
}

static inline u32 lanes_with(const Exchange *all, u64 value) {
    u32 lanes = 0;
    for (int lane = 0; lane < 32; lane++) lanes |= (u32)(all->value[lane] == value) << lane;
    return lanes & all->lanes;
}
