/* QEMU loads the whole program into the 4 MB of memory at address 0 of its mps2-an386 board. */
SECTIONS {
    .text 0 : { KEEP(*(.vectors)) *(.text*) *(.rodata*) }
    .data ALIGN(4096) : { *(.data*) }
    .bss : { __bss_start__ = .; *(.bss*) *(COMMON) __bss_end__ = .; }
    . = 0x20000000;
    end = .;
    __end__ = .;
    __stack = 0x20400000;
}
