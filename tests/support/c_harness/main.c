/* Runs the self-test, then pushes egm.bin. For each sample, ecg.bin gets the leads, the doubt and the
 * number of instructions, all as floats. */
#include <stdio.h>

#include "patient.h"

#ifdef __ARM_ARCH_7EM__
uint32_t instructions(void);
#else
#define instructions() 0u
#endif

int main(void)
{
    static patient_state state;
    int wrong = patient_self_test(&state);
    if (wrong) {
        printf("The self-test found %d wrong values.\n", wrong);
        return 1;
    }
    FILE *in = fopen("egm.bin", "rb"), *out = fopen("ecg.bin", "wb");
    float egm[PATIENT_INPUTS], row[PATIENT_LEADS + 2];
    patient_init(&state);
    while (fread(egm, sizeof egm, 1, in) == 1) {
        uint32_t before = instructions();
        row[PATIENT_LEADS] = (float)patient_push(&state, egm, row);
        row[PATIENT_LEADS + 1] = (float)(instructions() - before);
        fwrite(row, sizeof row, 1, out);
    }
    printf("%d %d %d\n", PATIENT_DELAY, PATIENT_SETTLE, (int)sizeof state);
    return fclose(in) || fclose(out);
}
