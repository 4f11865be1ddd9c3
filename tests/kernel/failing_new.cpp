// Replaces C++'s allocator with one that fails once at each place in a kernel that calls it.
#include <dlfcn.h>
#include <execinfo.h>

#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <new>

extern "C" { int failures = 0; }

static const int DEPTH = 4;  // enough frames to tell apart the callers of one method of a vector
static const int MOST_PLACES = 10000;
static uintptr_t failed_at[MOST_PLACES];

static bool is_in_a_kernel(void* address) {
    Dl_info found;
    return dladdr(address, &found) && strstr(found.dli_fname, "kernel/");
}

static bool is_a_new_place() {
    void* frames[DEPTH + 1];
    uintptr_t place = 0;
    for (int k = 0, count = backtrace(frames, DEPTH + 1); k < count; k++)
        if (is_in_a_kernel(frames[k])) place = place * 1000003 + (uintptr_t)frames[k];
    for (int k = 0; k < failures; k++)
        if (failed_at[k] == place) return false;
    failed_at[failures++] = place;
    return true;
}

void* operator new(size_t size) {
    if (is_in_a_kernel(__builtin_return_address(0)) && is_a_new_place()) throw std::bad_alloc();
    if (void* memory = malloc(size ? size : 1)) return memory;
    throw std::bad_alloc();
}
