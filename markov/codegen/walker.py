"""The machine code that walks a table of nodes, and the way into it from a module.

A node is a run of 64-bit words: its kind, two nodes to go on to, and operands. A test has a word of the state as its
kind, and operands `mask, low, span`. It goes to the first node if `(word & mask) - low <= span`, unsigned. Any other
node calls an action, which returns the next node or a negative status. The walk ends at node 0.
"""

from collections.abc import Sequence

END = 0
YES, NO, OPERANDS = 1, 2, 3  # offsets in a node
ACTION = 2**32  # the kind of the first action
EXACT = 3  # the cell of a sum's frame, after the sum itself, that asks for fractions
UNCACHED = 2**64 - 1
_AHEAD = 256  # words to prefetch at; a walk runs down the table, in steps too uneven for the processor to foresee
ARGUMENTS = "ptr %state, ptr %cache, ptr %frame"

# To be compiled without LLVM's passes. They would make a select of the branch, and each test would wait for the last.
WALKER = f"""
declare void @llvm.prefetch.p0(ptr, i32, i32, i32)
define i64 @entry({ARGUMENTS}, ptr %nodes, ptr %actions, i64 %start) {{
entry:
  br label %next
next:
  %at = phi i64 [%start, %entry], [%first, %yes], [%second, %no], [%after, %act]
  %node = getelementptr i64, ptr %nodes, i64 %at
  %ahead = getelementptr i64, ptr %node, i64 -{_AHEAD}
  call void @llvm.prefetch.p0(ptr %ahead, i32 0, i32 3, i32 1)
  %further = getelementptr i64, ptr %ahead, i64 -8
  call void @llvm.prefetch.p0(ptr %further, i32 0, i32 3, i32 1)
  %kind = load i64, ptr %node
  %tests = icmp ult i64 %kind, {ACTION}
  br i1 %tests, label %test, label %other
test:
  %word.at = getelementptr i64, ptr %state, i64 %kind
  %word = load i64, ptr %word.at
  %mask.at = getelementptr i64, ptr %node, i64 {OPERANDS}
  %mask = load i64, ptr %mask.at
  %low.at = getelementptr i64, ptr %node, i64 {OPERANDS + 1}
  %low = load i64, ptr %low.at
  %span.at = getelementptr i64, ptr %node, i64 {OPERANDS + 2}
  %span = load i64, ptr %span.at
  %bits = and i64 %word, %mask
  %offset = sub i64 %bits, %low
  %inside = icmp ule i64 %offset, %span
  br i1 %inside, label %yes, label %no
yes:
  %first.at = getelementptr i64, ptr %node, i64 {YES}
  %first = load i64, ptr %first.at
  br label %next
no:
  %second.at = getelementptr i64, ptr %node, i64 {NO}
  %second = load i64, ptr %second.at
  br label %next
other:
  %ended = icmp eq i64 %at, {END}
  br i1 %ended, label %end, label %act
act:
  %number = sub i64 %kind, {ACTION}
  %action.at = getelementptr ptr, ptr %actions, i64 %number
  %action = load ptr, ptr %action.at
  %after = call i64 %action({ARGUMENTS}, ptr %node)
  %failed = icmp slt i64 %after, 0
  br i1 %failed, label %end, label %next
end:
  %status = phi i64 [0, %other], [%after, %act]
  ret i64 %status
}}
"""

# The frame gets the sum that a walk adds up. `cell` is where the cache has a flag and a copy of it, or UNCACHED.
_SUM = f"""
define internal i64 @sum({ARGUMENTS}, i64 %start, i64 %cell, i64 %exact) {{
  %flag = getelementptr i64, ptr %cache, i64 %cell
  %copy = getelementptr i64, ptr %flag, i64 1
  %shared = icmp sge i64 %cell, 0
  br i1 %shared, label %look, label %walk
look:
  %known = load i64, ptr %flag
  %found = icmp ne i64 %known, 0
  br i1 %found, label %recall, label %walk
recall:
  call void @llvm.memcpy.p0.p0.i64(ptr %frame, ptr %copy, i64 24, i1 false)
  ret i64 0
walk:
  call void @llvm.memset.p0.i64(ptr %frame, i8 0, i64 24, i1 false)
  %denominator = getelementptr i64, ptr %frame, i64 1
  store i64 %exact, ptr %denominator
  %mode = getelementptr i64, ptr %frame, i64 {EXACT}
  store i64 %exact, ptr %mode
  %status = call i64 @walk({ARGUMENTS}, i64 %start)
  br i1 %shared, label %keep, label %end
keep:
  store i64 1, ptr %flag
  call void @llvm.memcpy.p0.p0.i64(ptr %copy, ptr %frame, i64 24, i1 false)
  br label %end
end:
  ret i64 %status
}}
"""


def linkage(walker: int, nodes: int, actions: Sequence[str]) -> str:
    """`@walk` and `@sum` for one module, given the addresses of the walker and of the table."""
    return f"""
@actions = private constant [{len(actions)} x ptr] [{", ".join(f"ptr {name}" for name in actions)}]
define internal i64 @walk({ARGUMENTS}, i64 %start) {{
  %walker = inttoptr i64 {walker} to ptr
  %nodes = inttoptr i64 {nodes} to ptr
  %status = call i64 %walker({ARGUMENTS}, ptr %nodes, ptr @actions, i64 %start)
  ret i64 %status
}}
{_SUM}"""
