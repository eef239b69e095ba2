"""What compiled kernels call in place of Numba's own library, in LLVM's assembly language."""

# A block starts with its count of references, whether its data lie apart as those of a list do, their destructor,
# their address and their size.
SUPPORT = """
declare ptr @malloc(i64)
declare ptr @realloc(ptr, i64)
declare void @free(ptr)
declare double @ldexp(double, i32)
declare double @frexp(double, ptr)

define ptr @NRT_MemInfo_alloc_aligned(i64 %size, i32 %alignment) {
  %total = add i64 %size, 128
  %block = call ptr @malloc(i64 %total)
  %failed = icmp eq ptr %block, null
  br i1 %failed, label %done, label %fill
fill:
  %start = ptrtoint ptr %block to i64
  %past = add i64 %start, 127
  %data = and i64 %past, -64
  %a = insertvalue [6 x i64] [i64 1, i64 0, i64 0, i64 0, i64 0, i64 0], i64 %data, 3
  %b = insertvalue [6 x i64] %a, i64 %size, 4
  store [6 x i64] %b, ptr %block
  br label %done
done:
  ret ptr %block
}
define ptr @NRT_MemInfo_new_varsize_dtor(i64 %size, ptr %destructor) {
  %block = call ptr @NRT_MemInfo_alloc_aligned(i64 0, i32 0)
  %failed = icmp eq ptr %block, null
  br i1 %failed, label %done, label %fill
fill:
  %data = call ptr @malloc(i64 %size)
  %a = insertvalue {i64, i64, ptr, ptr} {i64 1, i64 1, ptr null, ptr null}, ptr %destructor, 2
  %b = insertvalue {i64, i64, ptr, ptr} %a, ptr %data, 3
  store {i64, i64, ptr, ptr} %b, ptr %block
  %missing = icmp eq ptr %data, null
  %made = select i1 %missing, ptr null, ptr %block
  ret ptr %made
done:
  ret ptr null
}
define ptr @NRT_MemInfo_varsize_realloc(ptr %block, i64 %size) {
  %place = getelementptr ptr, ptr %block, i64 3
  %old = load ptr, ptr %place
  %data = call ptr @realloc(ptr %old, i64 %size)
  store ptr %data, ptr %place
  ret ptr %data
}
define void @NRT_MemInfo_call_dtor(ptr %block) {
  %head = load {i64, i64, ptr, ptr}, ptr %block
  %apart = extractvalue {i64, i64, ptr, ptr} %head, 1
  %destructor = extractvalue {i64, i64, ptr, ptr} %head, 2
  %data = extractvalue {i64, i64, ptr, ptr} %head, 3
  %inside = icmp eq i64 %apart, 0
  %plain = icmp eq ptr %destructor, null
  br i1 %inside, label %done, label %list
list:
  br i1 %plain, label %drop, label %destroy
destroy:
  call void %destructor(ptr %data)
  br label %drop
drop:
  call void @free(ptr %data)
  br label %done
done:
  call void @free(ptr %block)
  ret void
}
define double @numba_ldexp(double %x, i32 %exponent) {
  %y = call double @ldexp(double %x, i32 %exponent)
  ret double %y
}
define double @numba_frexp(double %x, ptr %exponent) {
  store i32 0, ptr %exponent
  %y = call double @frexp(double %x, ptr %exponent)
  ret double %y
}
define void @"NAME_release"(ptr %block) {
  %before = atomicrmw sub ptr %block, i64 1 acq_rel
  %last = icmp eq i64 %before, 1
  br i1 %last, label %drop, label %done
drop:
  call void @free(ptr %block)
  br label %done
done:
  ret void
}
"""
C_LIBRARY = frozenset(
    {"malloc", "realloc", "free", "memcpy", "memmove", "memset", "ldexp", "frexp", "fmod", "pow", "sqrt"}
    | {"exp", "exp2", "expm1", "log", "log2", "log10", "log1p"}
)
